"""Turn a user's cost or gain function into edges, for a table or one arrival at a time."""
