"""Drives a switch that runs netlr.p4 with the Python client of Intel's SDE."""

import sys

from bfrt_grpc import client as bfrt

connection = bfrt.ClientInterface(sys.argv[1], client_id=5, device_id=0)
connection.bind_pipeline_config("netlr")
info = connection.bfrt_info_get()
everywhere = bfrt.Target(device_id=0, pipe_id=0xFFFF)


def read(table, keys=None, target=everywhere):
    flags = {"from_hw": not table.info.name_get().startswith("$PORT")}
    return [data.to_dict() for data, _ in table.entry_get(target, keys, flags)]


route = info.table_get("route")
key = [route.make_key([bfrt.KeyTuple("hdr.ipv4.dst", 7)])]
data = [route.make_data([bfrt.DataTuple("port", 260)], "Ingress.router.forward")]
route.entry_add(everywhere, key, data)
assert read(route)[0]["port"] == 260
assert list(route.usage_get(everywhere)) == [1]
try:
    route.entry_add(everywhere, key, data)
    sys.exit("a second entry with the same key was taken")
except bfrt.BfruntimeReadWriteRpcException as refusal:
    [(_, error)] = refusal.sub_errors_get()
    assert "exists already" in error.message

claims = info.table_get("pipe.Ingress.low.claims")
slot = [claims.make_key([bfrt.KeyTuple("$REGISTER_INDEX", 3)])]
claim = [
    bfrt.DataTuple("Ingress.low.claims.key", 5),
    bfrt.DataTuple("Ingress.low.claims.seq", 1),
]
claims.entry_add(everywhere, slot, [claims.make_data(claim)])
claims.operations_execute(everywhere, "Sync")
assert read(claims, slot)[0]["Ingress.low.claims.key"] == [5] * 4
assert read(claims, slot, bfrt.Target(0, 1))[0]["Ingress.low.claims.key"] == [5]

events = info.table_get("events")
assert (
    read(events, [events.make_key([bfrt.KeyTuple("$COUNTER_INDEX", 1)])])[0][
        "$COUNTER_SPEC_PKTS"
    ]
    == 0
)

nodes = info.table_get("$pre.node")
members = [
    bfrt.DataTuple("$MULTICAST_RID", 1),
    bfrt.DataTuple("$DEV_PORT", int_arr_val=[1, 2]),
]
nodes.entry_add(
    everywhere,
    [nodes.make_key([bfrt.KeyTuple("$MULTICAST_NODE_ID", 1)])],
    [nodes.make_data(members)],
)
assert read(nodes)[0]["$DEV_PORT"] == [1, 2]

names, ports = info.table_get("$PORT_STR_INFO"), info.table_get("$PORT")
number = read(names, [names.make_key([bfrt.KeyTuple("$PORT_NAME", "2/1")])])[0][
    "$DEV_PORT"
]
settings = [
    bfrt.DataTuple("$SPEED", str_val="BF_SPEED_25G"),
    bfrt.DataTuple("$FEC", str_val="BF_FEC_TYP_NONE"),
]
ports.attribute_port_status_change_set(everywhere, enable=True)
ports.entry_add(
    everywhere,
    [ports.make_key([bfrt.KeyTuple("$DEV_PORT", number)])],
    [ports.make_data(settings)],
)
assert [(port["$PORT_NAME"], port["$PORT_UP"]) for port in read(ports)] == [
    ("2/1", False)
]

connection.tear_down_stream()
