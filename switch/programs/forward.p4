// Plain IPv4 forwarding, for the protocols that keep nothing in the switch.
#include <core.p4>
#include <tna.p4>

struct metadata_t {}
const metadata_t FIRST_METADATA = {};
#include "include/packets.p4"

control Ingress(inout headers_t hdr, inout metadata_t md,
                in ingress_intrinsic_metadata_t intr,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t deparser,
                inout ingress_intrinsic_metadata_for_tm_t tm) {
    Router() router;
    apply { router.apply(hdr, tm); }
}

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
