// NICE's virtual rings. A packet for a virtual node goes to the replicas that the controller has mapped it to:
// to one on the unicast ring, and to all of its partition on the multicast ring. Only addresses decide.
#include <core.p4>
#include <tna.p4>

struct metadata_t { bit<8> division; }
const metadata_t FIRST_METADATA = {0};
#include "include/packets.p4"

control Ingress(inout headers_t hdr, inout metadata_t md,
                in ingress_intrinsic_metadata_t intr,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t deparser,
                inout ingress_intrinsic_metadata_for_tm_t tm) {
    action divide(bit<8> division) { md.division = division; }
    action unicast(PortId_t port, bit<32> ip) { tm.ucast_egress_port = port; hdr.ipv4.dst = ip; }
    // The receivers tell the sender how many they are, so that it knows whose receipts to wait for.
    action multicast(MulticastGroupId_t copies, bit<8> count) { tm.mcast_grp_a = copies; hdr.message.group = count; }

    // The senders' addresses are divided, so that each division reads at another replica.
    table divisions { key = { hdr.ipv4.src: exact; } actions = { divide; } size = 256; }
    table rings { key = { hdr.ipv4.dst: ternary; md.division: ternary; } actions = { unicast; multicast; } size = 1536; }

    Router() router;

    apply {
        // A virtual node has no route.
        router.apply(hdr, tm);
        if (hdr.message.isValid() && tm.bypass_egress == 0) {
            divisions.apply();
            rings.apply();
        }
    }
}

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
