"""A warehouse's market: up to three orders share a cart. `orders.csv` is a made-up morning."""

from hypermatch_env import Market, evaluate


def picking_seconds(orders):
    """One tour: along the front to the farthest aisle, and into each aisle as far as needed."""
    if sum(order["kg"] for order in orders) > 30:
        return None  # too heavy for one cart
    depths = {}
    for order in orders:
        depths[order["aisle"]] = max(order["depth"], depths.get(order["aisle"], 0))
    metres = 2 * (3 * max(depths) + sum(depths.values()))
    return 20 + metres / 0.8 + 15 * len(orders)


market = Market(cost=picking_seconds, k=3, features=["aisle", "depth", "kg"])

if __name__ == "__main__":
    instance = market.instance(__file__.removesuffix(".py") + ".csv", wait=300)
    print(evaluate(instance, ["adaptive", "reopt", "matchmaker", "greedy"]))
