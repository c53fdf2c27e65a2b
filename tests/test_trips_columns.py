"""Finding columns from their names. The rows are made up."""

import pytest

from hypermatch_env import HyperMatchError
from hypermatch_env.trips import read_trips

CELLS = {
    "T": "2016-03-10 08:00:00",
    "L": "2016-03-10 08:20:00",  # a later time, which must not be chosen
    "DATE": "2016-03-10",
    "MIDNIGHT": "2016-03-10 00:00:00",
    "CLOCK": "08:00:00",
    "EPOCH": "1457596800",
    "MILLIS": "1457596800000",
    "A": "40.7",
    "B": "-73.9",
    "C": "40.8",
    "D": "-73.8",
    "AB": "POINT (-73.9 40.7)",
    "CD": "POINT(-73.8 40.8)",
}
PLACES = "o_lat=A,o_lng=B,d_lat=C,d_lng=D"
ZONES = "LocationID,name,lat,lon\n7,Elm St,40.7,-73.9\n8,Oak St,40.8,-73.8\n9,Ash St,41,-74\n"


@pytest.fixture
def read(tmp_path):
    """Read a one-row file given as "name=cell,name=cell"."""

    def read(layout, zones=None, header=True, **options):
        names, cells = zip(*(item.split("=") for item in layout.split(",")), strict=True)
        lines = [",".join(names)] * header + [",".join(CELLS.get(cell, cell) for cell in cells)]
        (tmp_path / "trips.csv").write_text("\n".join(lines) + "\n")
        if zones:
            (tmp_path / "zones.csv").write_text(zones)
        return read_trips(tmp_path / "trips.csv", zones=zones and tmp_path / "zones.csv", **options)

    return read


def the_trip(trips):
    return [*trips.times, *trips.pickups[0], *trips.dropoffs[0]]


TRIP = [1_457_596_800, 40.7, -73.9, 40.8, -73.8]
WITH_COORDINATES = [
    "tripduration=60,starttime=T,stoptime=L,start station id=7,start station latitude=A,"
    "start station longitude=B,end station id=8,end station latitude=C,end station longitude=D",
    "ride_id=x,started_at=T,ended_at=L,start_station_id=7,end_station_id=8,start_lat=A,"
    "start_lng=B,end_lat=C,end_lng=D",
    "Trip ID=x,Trip Start Timestamp=T,Trip End Timestamp=L,Trip Seconds=60,Pickup Census Tract=1,"
    "Pickup Centroid Latitude=A,Pickup Centroid Longitude=B,Pickup Centroid Location=AB,"
    "Dropoff Centroid Latitude=C,Dropoff Centroid Longitude=D,Dropoff Centroid  Location=CD",
    "completed_on=L,started_on=T,created_date=L,driver_accepted_on=L,end_location_lat=C,"
    "end_location_long=D,start_location_long=B,start_location_lat=A,dispatch_location_lat=1,"
    "requested_car_category=SUV,driver_start_lat=1",
    "departure=T,return=L,departure_id=7,duration (sec.)=60,departure_latitude=A,"
    "departure_longitude=B,return_latitude=C,return_longitude=D",
    "STARTSTATIONLATITUDE=A,STARTSTATIONLONGITUDE=B,ENDSTATIONLATITUDE=C,ENDSTATIONLONGITUDE=D,"
    "STARTTIMEMS=MILLIS,ENDTIMEMS=1457599999000",
    "order_id=1,departure_time=T,arrive_time=L,starting_lng=B,starting_lat=A,dest_lng=D,dest_lat=C",
    "requestTime=EPOCH,pickUpTime=L,pickUpLat=A,pickUpLon=B,dropOffLat=C,dropOffLon=D",
    "timestamp=EPOCH,trip_time=60,from_stop_lat=A,from_stop_lon=B,to_stop_lat=C,to_stop_lon=D",
    "time=T,lat1=A,lon1=B,lat2=C,lon2=D",
    "ts=T,olat=A,olon=B,dlat=C,dlon=D",
    "Check-out time=T,Check-in time=L,origin=AB,destination=CD",
    'time=T,start_latlng="[40.7; -73.9]",end_lng_lat=-73.8 40.8',
    f"pickup_date=DATE,pickup_time=CLOCK,dropoff_date=2016-03-11,dropoff_time=09:00,{PLACES}",
    f"Date=MIDNIGHT,Time=CLOCK,{PLACES}",
    f"date=20160310,start_time=1899-12-30 08:00:00,{PLACES}",
    f"date=DATE,request_time_s=28800,{PLACES}",
    f"order_date=MIDNIGHT,pickup_datetime=T,pickup_hour=8,pickup_day=10,{PLACES}",
    f"pickup_date=DATE,pickup_time=CLOCK,pickup_datetime=T,pickup_wait_time=5,{PLACES}",
]
WITH_ZONES = [
    "originating_base_num=B1,request_datetime=T,on_scene_datetime=L,pickup_datetime=L,"
    "PULocationID=7,DOLocationID=8,trip_time=60,shared_request_flag=N",
    "pickup_datetime=T,dropOff_datetime=L,PUlocationID=7.0,DOlocationID=008",
    "Rental Id=1,End Date=L,EndStation Id=8,EndStation Name=Oak St,Start Date=T,"
    "StartStation Id=7,StartStation Name=Elm St",
    "Start date=T,End date=L,Start station=ELM ST,End station=oak st",
    "start_time=T,from_station_id=7,to_station_id=8",
    "time=T,pickup_census_tract=170310,dropoff_census_tract=170311,pickup_community_area=7,"
    "dropoff_community_area=8",
    "time=T,pickup_lat=,pickup_lon=,dropoff_lat=,dropoff_lon=,origin=7,destination=8",
]


@pytest.mark.parametrize("layout", WITH_COORDINATES + WITH_ZONES, ids=lambda text: text[:30])
@pytest.mark.filterwarnings("error")
def test_columns_are_found_from_their_words(layout, read):
    zones = ZONES if layout in WITH_ZONES else None
    trips = read(layout, zones)
    assert the_trip(trips) == TRIP
    assert the_trip(read(layout, zones, columns=trips.columns)) == TRIP


def test_columns_can_be_given_by_name_or_number(read):
    layout = "id=x,Wann=T,a=A,b=B,c=C,e=D"
    named = "time=wann, pickup_lat=a, pickup_lon=b, dropoff_lat=c, dropoff_lon=e"
    assert the_trip(read(layout, columns=named)) == TRIP
    numbered = "time=2,pickup_lat=3,pickup_lon=4,dropoff_lat=5,dropoff_lon=6"
    assert the_trip(read(layout, header=False, columns=numbered)) == TRIP
    assert the_trip(read(f"time=T,start_lat=1,{PLACES}", columns="pickup_lat=o_lat")) == TRIP


@pytest.mark.parametrize(
    ("layout", "columns", "message"),
    [
        (f"time=T,start_lat=1,{PLACES}", None, "ambiguous, among 'start_lat', 'o_lat'"),
        (f"time=T,o_lat=1,{PLACES}", None, "ambiguous, among 'o_lat', 'o_lat#3'"),
        (f"start_time=T,pickup_time=L,{PLACES}", None, "time=NAME"),
        (f"dropoff_time=L,trip_time=60,{PLACES}", None, "no request time"),
        (f"pickup_date=DATE,pickup_hour=8,{PLACES}", None, "not read as a time of day"),
        (f"started_at=49:57.1,{PLACES}", None, "'49:57.1'"),
        (f"date=DATE,pickup_time=830,{PLACES}", None, "unclear unit"),
        (f"date=someday,pickup_time=CLOCK,{PLACES}", None, "date=NAME"),
        ("time=T,Lat=A,Lon=B", None, "no pickup place"),
        ("time=T,PULocationID=7,DOLocationID=8", None, "give `zones`"),
        ("time=T,origin=40.7 -73.9,destination=40.8 -73.8", None, "pickup_latlon"),
        (f"time=T,{PLACES}", "time=when", "no column 'when'"),
        (f"time=T,{PLACES}", "clock=time", "a role in `columns`"),
        (f"time=T,{PLACES}", "time", "ROLE=NAME"),
        (f"time=T,{PLACES}", "pickup_lat=d_lat", "two roles"),
    ],
)
def test_an_unclear_choice_is_refused(layout, columns, message, read):
    with pytest.raises(HyperMatchError, match=message):
        read(layout, columns=columns)


@pytest.mark.parametrize(
    ("layout", "zones", "message"),
    [
        ("time=T,pickup_x=B,pickup_y=A,dropoff_x=D,dropoff_y=C", None, "in degrees"),
        (f"request_time=,pickup_time=T,{PLACES}", None, "'pickup_time' is used"),
        (f"time=T,{PLACES}", ZONES, "`zones` is not used"),
        ("time=T,from=7,to=8", ZONES + "9,Yew St,42,-74\n", "two places for '9'"),
    ],
)
def test_a_doubtful_choice_warns(layout, zones, message, read):
    with pytest.warns(UserWarning) as caught:
        assert the_trip(read(layout, zones)) == TRIP
    assert all(message in str(warning.message) for warning in caught)


def test_a_date_that_is_not_the_trips_can_be_set_aside(read):
    layout = f"birth_date=DATE,request_time=5,{PLACES}"
    with pytest.raises(HyperMatchError, match="date=none"):
        read(layout)
    assert read(layout, columns="date=none").times.tolist() == [5]


def test_the_zones_key_is_never_a_row_number(read):
    zones = ",OBJECTID,LocationID,lat,lon\n8,8,7,40.7,-73.9\n7,7,8,40.8,-73.8\n"
    assert the_trip(read("time=T,PULocationID=7,DOLocationID=8", zones)) == TRIP


def test_zone_keys_that_disagree_are_ambiguous(read):
    layout = "time=T,from_id=7,to_id=8"
    zones = "old_id,new_id,geometry\n8,7,POINT (-73.9 40.7)\n7,8,POINT (-73.8 40.8)\n"
    with pytest.raises(HyperMatchError, match="zone_id=NAME"):
        read(layout, zones)
    assert the_trip(read(layout, zones, columns="zone_id=new_id")) == TRIP


def test_unknown_and_missing_zones_are_told_apart(tmp_path):
    (tmp_path / "zones.csv").write_text(ZONES + "264,Unknown,,\n")
    (tmp_path / "t.csv").write_text(
        "time,from,to\n" + "1,7,8\n" * 4 + "2,7,264\n3,5,7\n4,,7\n5,7,7\n"
    )
    trips = read_trips(tmp_path / "t.csv", zones=tmp_path / "zones.csv")
    assert trips.dropped == {"unknown_zone": 2, "no_place": 1, "same_place": 1}


def test_zones_that_cannot_serve_are_refused(read):
    with pytest.raises(HyperMatchError, match="has no coordinates"):
        read("time=T,from=7,to=8", "LocationID,Borough\n7,Queens\n")
    with pytest.raises(HyperMatchError, match="no readable place"):
        read("time=T,from=7,to=8", "id,lat,lon\n7,north,west\n")
    with pytest.raises(HyperMatchError, match="such as '70'"):
        read("time=T,from=70,to=80", ZONES)
