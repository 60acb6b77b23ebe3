// NOPaxos. Reads and writes are numbered and copied by `Stamper`. A write first gets its version,
// and is admitted only once.
#include <core.p4>
#include <tna.p4>

struct metadata_t {
    bit<1> fresh;   // this is the first copy of a write
    bit<1> copied;
    bit<8> event;
}
const metadata_t FIRST_METADATA = {0, 0, 0};

#include "include/packets.p4"
#include "include/events.p4"
#include "include/sequencer.p4"
#include "include/stamper.p4"

control Ingress(inout headers_t hdr, inout metadata_t md,
                in ingress_intrinsic_metadata_t intr,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t deparser,
                inout ingress_intrinsic_metadata_for_tm_t tm) {
    action accept_write() {}

    // One entry. The switch may have forgotten which writes of an earlier session it admitted.
    table session { key = { hdr.message.term: exact; } actions = { accept_write; } size = 2; }

    Counter<bit<64>, bit<8>>(EVENTS, CounterType_t.PACKETS) events;
    Sequencer() sequencer;
    Stamper() stamper;
    Refusal() refusal;
    Router() router;

    apply {
        if (hdr.message.isValid() && hdr.message.op == WRITE) {
            if (session.apply().miss) {
                md.event = OLD_TERM;
            } else {
                sequencer.apply(hdr.message, md);
                if (md.fresh == 0) {
                    md.event = DUPLICATE;
                } else if (hdr.message.seq == 0) {
                    md.event = COLLISION;
                } else {
                    md.event = ORDERED_WRITE;
                }
            }
        }

        // A request that goes no further must take no number, or it would leave a gap.
        if (md.event == OLD_TERM || md.event == DUPLICATE) {
            deparser.drop_ctl = 1;
        } else if (md.event == COLLISION) {
            refusal.apply(hdr, intr.ingress_port, tm);
        } else {
            if (hdr.message.isValid()) { stamper.apply(hdr.message, md.copied, tm); }
            if (md.copied == 0) { router.apply(hdr, tm); }
        }
        events.count(md.event);
    }
}

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
