// Copies a packet that is addressed to a group's virtual node to each backup, and routes all others.
#include <core.p4>
#include <tna.p4>

// `packets.p4` has the headers, the parsers, the egress and `Router`. It needs these two.
struct metadata_t {}
const metadata_t FIRST_METADATA = {};
#include "include/packets.p4"

// The entries of the counter `events`. `SwitchSpec::events` names them, from entry 1.
const bit<8> PACKETS_MULTICAST = 1;

control Ingress(inout headers_t hdr, inout metadata_t md,
                in ingress_intrinsic_metadata_t intr,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t deparser,
                inout ingress_intrinsic_metadata_for_tm_t tm) {
    Counter<bit<64>, bit<8>>(16, CounterType_t.PACKETS) events;
    Router() router;

    action multicast(MulticastGroupId_t group) {
        tm.mcast_grp_a = group;
        events.count(PACKETS_MULTICAST);
    }

    // This matches the address and not `op`, because the later packets of a long message have
    // another `op`.
    table backups {
        key = { hdr.ipv4.dst: exact; }
        actions = { multicast; }
        size = 64;
    }

    apply {
        // A virtual node has no route, so the router leaves its packets alone.
        router.apply(hdr, tm);
        if (hdr.message.isValid()) {
            backups.apply();
        }
    }
}

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
