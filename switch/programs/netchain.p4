// NetChain: one switch of a chain that keeps the values. A request lists the switches that it has yet to
// visit. The head numbers a key's writes, and the tail answers. docs/netchain.md has the repairs.
#include <core.p4>
#include <tna.p4>

struct metadata_t {
    bit<8> step;
    bit<1> fresh;  // this is the first copy of a write
    bit<1> keeps;  // it is the newest write of its key
    bit<8> event;
}
const metadata_t FIRST_METADATA = {0, 0, 0, 0};

// A read, a write or a numbered write has a value, and then addresses, of which the unused are 0.
#define BODY_OF 0 &&& 0xed
header body_h {
    bit<32> first; bit<32> second; bit<32> third; bit<32> fourth;
    bit<32> hop1; bit<32> hop2; bit<32> hop3; bit<32> hop4; bit<32> hop5; bit<32> hop6; bit<32> hop7;
}

#include "include/packets.p4"
#include "include/events.p4"
#include "include/sequencer.p4"
#include "include/store.p4"

control Ingress(inout headers_t hdr, inout metadata_t md,
                in ingress_intrinsic_metadata_t intr,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t deparser,
                inout ingress_intrinsic_metadata_for_tm_t tm) {
    // A trial has fewer writes than 32 bits can number.
    Register<bit<32>, bit<16>>(65536, 0) versions;
    RegisterAction<bit<32>, bit<16>, bit<32>>(versions) number = {
        void apply(inout bit<32> version, out bit<32> issued) { version = version + 1; issued = version; }
    };
    RegisterAction<bit<32>, bit<16>, bit<1>>(versions) advance = {
        void apply(inout bit<32> version, out bit<1> newest) {
            newest = 0;
            if (hdr.message.seq > version) { version = hdr.message.seq; newest = 1; }
        }
    };

    action take(bit<8> step, bit<8> event) {
        md.step = step;
        md.event = event;
        hdr.message.hops = hdr.message.hops + 1;
    }
    action go_on() {
        hdr.message.op = FORWARD;
        hdr.ipv4.dst = hdr.body.hop1;
        hdr.body.hop1 = hdr.body.hop2;
        hdr.body.hop2 = hdr.body.hop3;
        hdr.body.hop3 = hdr.body.hop4;
        hdr.body.hop4 = hdr.body.hop5;
        hdr.body.hop5 = hdr.body.hop6;
        hdr.body.hop6 = hdr.body.hop7;
        hdr.body.hop7 = 0;
    }
    action drop(bit<8> event) { md.event = event; deparser.drop_ctl = 1; }

    // For what is addressed to this switch. A write passes only in the term of the present chain.
    table steps {
        key = { hdr.ipv4.dst: exact; hdr.message.op: ternary; hdr.message.term: ternary; }
        actions = { take; }
        size = 16;
    }

    Counter<bit<64>, bit<8>>(EVENTS, CounterType_t.PACKETS) events;
    Admission() admission;
    Value() value;
    Answer() answer;
    Router() router;

    apply {
        if (hdr.body.isValid()) { steps.apply(); }
        if (md.step == ORDER) { admission.apply(hdr.message, md.fresh); }

        if (md.fresh == 1) {
            hdr.message.seq = number.execute(PLACE);
            md.keeps = 1;
        } else if (md.step == STORE) {
            md.keeps = advance.execute(PLACE);
        }
        if (md.keeps == 1 || md.step == LOOK) { value.apply(hdr, md.keeps); }

        if (md.step == STALE) {
            drop(OLD_TERM);
        } else if (md.step == ORDER && md.fresh == 0) {
            drop(DUPLICATE);
        } else if (md.step == LOOK || md.step == REFUSE) {
            answer.apply(hdr, md.step);
        } else if (md.step != PASS) {
            // An overtaken write goes on too, so that its client is answered.
            if (hdr.body.hop1 != 0) { go_on(); } else { answer.apply(hdr, md.step); }
        }

        router.apply(hdr, tm);
        // Egress mends the checksum of new addresses.
        if (md.step != PASS) { tm.bypass_egress = 0; }
        events.count(md.event);
    }
}

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
