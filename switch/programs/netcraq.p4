// NetCRAQ: one switch of a chain that keeps the values. Any switch answers a read of a clean key, and
// passes the others toward the tail. docs/netchain.md has the repairs.
//
// All requests have one address, and the controller's tables say where each goes next. The tail's reply is
// also multicast up the chain, where it is the acknowledgement.
#include <core.p4>
#include <tna.p4>

struct metadata_t {
    bit<8> step;
    bit<1> is_last;  // the packet goes no further along the chain
    bit<32> mark;   // what a write leaves its key: 1 for dirty
    bit<1> fresh;   // this is the first copy of a write
    bit<1> keeps;   // it is the newest write of its key
    bit<1> dirty;
    bit<1> answers;
    MulticastGroupId_t upstream;
    bit<8> event;
}
const metadata_t FIRST_METADATA = {0, 0, 0, 0, 0, 0, 0, 0, 0};

// A read, a write, a numbered write and their replies have a value.
#define BODY_OF 0 &&& 0xec
header body_h { bit<32> first; bit<32> second; bit<32> third; bit<32> fourth; }

#include "include/packets.p4"
#include "include/events.p4"
#include "include/sequencer.p4"
#include "include/store.p4"

// The key's newest write. No read is ever given an older one that is clean, so only this has its value kept.
struct version_t { bit<32> seq; bit<32> dirty; }

control Ingress(inout headers_t hdr, inout metadata_t md,
                in ingress_intrinsic_metadata_t intr,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t deparser,
                inout ingress_intrinsic_metadata_for_tm_t tm) {
    Register<version_t, bit<16>>(65536) versions;
    RegisterAction<version_t, bit<16>, bit<32>>(versions) number = {
        void apply(inout version_t version, out bit<32> issued) {
            version.seq = version.seq + 1;
            version.dirty = md.mark;
            issued = version.seq;
        }
    };
    RegisterAction<version_t, bit<16>, bit<1>>(versions) advance = {
        void apply(inout version_t version, out bit<1> newest) {
            newest = 0;
            if (hdr.message.seq > version.seq) {
                version.seq = hdr.message.seq;
                version.dirty = md.mark;
                newest = 1;
            }
        }
    };
    // An earlier write's acknowledgement must not clear the mark of a later one.
    RegisterAction<version_t, bit<16>, bit<1>>(versions) clean = {
        void apply(inout version_t version) { if (hdr.message.seq == version.seq) { version.dirty = 0; } }
    };
    RegisterAction<version_t, bit<16>, bit<1>>(versions) is_dirty = {
        void apply(inout version_t version, out bit<1> dirty) {
            dirty = 0;
            if (version.dirty != 0) { dirty = 1; }
        }
    };

    action pass(PortId_t port) { tm.ucast_egress_port = port; }
    action take(bit<8> step, bit<8> event, PortId_t port) {
        md.step = step;
        md.event = event;
        md.mark = 1;
        hdr.message.hops = hdr.message.hops + 1;
        tm.ucast_egress_port = port;
    }
    action end(bit<8> step, bit<8> event, MulticastGroupId_t upstream) {
        md.step = step;
        md.event = event;
        md.is_last = 1;
        md.upstream = upstream;
        hdr.message.hops = hdr.message.hops + 1;
    }
    action drop(bit<8> event) { md.event = event; deparser.drop_ctl = 1; }

    // A write and its acknowledgement pass only in the term of the present chain.
    table steps {
        key = { hdr.ipv4.dst: exact; hdr.message.op: ternary; hdr.message.term: ternary; }
        actions = { pass; take; end; }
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
        } else if (md.step == COMMIT) {
            clean.execute(PLACE);
        } else if (md.step == LOOK) {
            md.dirty = is_dirty.execute(PLACE);
        }
        if (md.keeps == 1 || md.step == LOOK) { value.apply(hdr, md.keeps); }

        if (md.step == STALE) {
            drop(OLD_TERM);
        } else if (md.step == ORDER && md.fresh == 0) {
            drop(DUPLICATE);
        } else if (md.step == COMMIT) {
            if (md.is_last == 1) { drop(0); }
        } else if (md.is_last == 1) {
            md.answers = 1;
            tm.mcast_grp_a = md.upstream;
        } else if (md.step == LOOK) {
            if (md.dirty == 0) { md.answers = 1; } else { hdr.message.dirty = 1; }
        } else if (md.step == ORDER) {
            hdr.message.op = FORWARD;
        }
        if (md.answers == 1) {
            answer.apply(hdr, md.step);
            if (md.step == LOOK) {
                if (hdr.message.dirty == 1) { md.event = DIRTY_READ; } else { md.event = CLEAN_READ; }
            }
        }

        // The chain's own address has no route.
        router.apply(hdr, tm);
        // Egress mends the checksum of new addresses.
        if (md.step != PASS) { tm.bypass_egress = 0; }
        events.count(md.event);
    }
}

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
