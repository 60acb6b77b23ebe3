// A pipeline around what a test defines: `Ingress`, and the header `test_h` that it works on.
#ifndef METADATA
#define METADATA
#endif
struct none_t { METADATA }

parser Parse(packet_in pkt, out test_h h, out none_t md, out ingress_intrinsic_metadata_t intr) {
#ifdef STATES
    STATES
#else
    state start { pkt.extract(intr); pkt.advance(PORT_METADATA_SIZE); pkt.extract(h); transition accept; }
#endif
}
control Emit(packet_out pkt, inout test_h h, in none_t md, in ingress_intrinsic_metadata_for_deparser_t deparser) {
#ifdef DEPARSER
    DEPARSER
#else
    apply { pkt.emit(h); }
#endif
}

parser ParseAgain(packet_in pkt, out test_h h, out none_t md, out egress_intrinsic_metadata_t intr) {
    state start { pkt.extract(intr); pkt.extract(h); transition accept; }
}
control Egress(inout test_h h, inout none_t md, in egress_intrinsic_metadata_t intr,
               inout egress_intrinsic_metadata_for_deparser_t deparser) {
#ifdef EGRESS
    apply { EGRESS }
#else
    apply {}
#endif
}
control EmitAgain(packet_out pkt, inout test_h h, in none_t md) {
#ifdef EGRESS_DEPARSER
    EGRESS_DEPARSER
#else
    apply { pkt.emit(h); }
#endif
}

#define INGRESS control Ingress(inout test_h h, inout none_t md, in ingress_intrinsic_metadata_t intr, \
    in ingress_intrinsic_metadata_from_parser_t from_parser, \
    inout ingress_intrinsic_metadata_for_deparser_t deparser, inout ingress_intrinsic_metadata_for_tm_t tm)
#define MAIN Switch(Pipeline(Parse(), Ingress(), Emit(), ParseAgain(), Egress(), EmitAgain())) main;
