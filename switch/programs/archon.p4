// Archon, with the repairs that docs/archon.md explains. The switch copies a request to its quorum,
// and passes on the reply that completes a majority, with the newest value that any reply had.
#include <core.p4>
#include <tna.p4>

struct metadata_t {
    bit<1> fresh;      // this is the first copy of a request
    bit<32> source;    // the replica that sent a reply, as a bit of its own
    bit<32> answered;  // a set of such bits
    bit<1> recent;     // no earlier reply had a version of a later epoch
    bit<1> newest;     // nor any higher version
    MulticastGroupId_t copies;
    bit<8> event;
}
const metadata_t FIRST_METADATA = {0, 0, 0, 0, 0, 0, 0};

// What follows a read's reply. Its version is this epoch, and then `message.seq`.
#define BODY_OF READ_REPLY
header body_h { bit<32> epoch; bit<32> first; bit<32> second; bit<32> third; bit<32> fourth; }

#include "include/packets.p4"
#include "include/events.p4"
#include "include/sequencer.p4"

// A reply has its request's number in `slot`. The registers are a ring of the latest requests.
#define PLACE hdr.message.slot[15:0]

struct tally_t { bit<32> request; bit<32> answered; }
struct version_t { bit<32> epoch; bit<32> seq; }

// Four bytes of the newest value that a read has found.
control Word(in bit<16> place, in bit<1> newest, inout bit<32> word) {
    Register<bit<32>, bit<16>>(65536, 0) candidates;
    RegisterAction<bit<32>, bit<16>, bit<32>>(candidates) keep = {
        void apply(inout bit<32> candidate) { candidate = word; }
    };
    RegisterAction<bit<32>, bit<16>, bit<32>>(candidates) recall = {
        void apply(inout bit<32> candidate, out bit<32> kept) { kept = candidate; }
    };

    apply {
        if (newest == 1) { keep.execute(place); } else { word = recall.execute(place); }
    }
}

control Ingress(inout headers_t hdr, inout metadata_t md,
                in ingress_intrinsic_metadata_t intr,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t deparser,
                inout ingress_intrinsic_metadata_for_tm_t tm) {
    // A later request takes a place over, so a lost packet holds none.
    Register<tally_t, bit<16>>(65536) tallies;
    RegisterAction<tally_t, bit<16>, bit<32>>(tallies) count_reply = {
        void apply(inout tally_t tally, out bit<32> so_far) {
            so_far = 0;
            if (hdr.message.slot > tally.request) {
                tally.request = hdr.message.slot;
                tally.answered = md.source;
                so_far = tally.answered;
            } else if (hdr.message.slot == tally.request) {
                tally.answered = tally.answered | md.source;
                so_far = tally.answered;
            }
        }
    };

    // A register makes two comparisons, and a version of 64 bits needs three.
    Register<bit<32>, bit<16>>(65536, 0) epochs;
    RegisterAction<bit<32>, bit<16>, bit<1>>(epochs) first_epoch = {
        void apply(inout bit<32> epoch) { epoch = hdr.body.epoch; }
    };
    RegisterAction<bit<32>, bit<16>, bit<1>>(epochs) compare_epoch = {
        void apply(inout bit<32> epoch, out bit<1> recent) {
            recent = 0;
            if (hdr.body.epoch >= epoch) { epoch = hdr.body.epoch; recent = 1; }
        }
    };
    Register<version_t, bit<16>>(65536) versions;
    RegisterAction<version_t, bit<16>, bit<1>>(versions) first_version = {
        void apply(inout version_t version) { version.epoch = hdr.body.epoch; version.seq = hdr.message.seq; }
    };
    RegisterAction<version_t, bit<16>, bit<1>>(versions) compare_version = {
        void apply(inout version_t version, out bit<1> newest) {
            newest = 0;
            if (hdr.body.epoch != version.epoch || hdr.message.seq > version.seq) {
                version.epoch = hdr.body.epoch;
                version.seq = hdr.message.seq;
                newest = 1;
            }
        }
    };

    action propagate(MulticastGroupId_t copies) { md.copies = copies; }
    action from_replica(bit<32> replica) { md.source = replica; }
    action commit() {}
    action drop(bit<8> event) { md.event = event; deparser.drop_ctl = 1; }

    // Requests and replies pass only in the current epoch. A read's `extra` picks its quorum.
    table quorums {
        key = { hdr.message.group: exact; hdr.message.term: exact; hdr.message.op: exact; hdr.message.extra: exact; }
        actions = { propagate; }
        size = 64;
    }
    table replicas { key = { hdr.ipv4.src: exact; hdr.message.term: exact; } actions = { from_replica; } size = 64; }
    // The sets that are just a majority, so that later replies are dropped.
    table majorities { key = { md.answered: exact; } actions = { commit; } size = 256; }

    Counter<bit<64>, bit<8>>(EVENTS, CounterType_t.PACKETS) events;
    Sequencer() sequencer;
    Word() first;
    Word() second;
    Word() third;
    Word() fourth;
    Refusal() refusal;
    Router() router;

    apply {
        if (hdr.message.isValid() && (hdr.message.op == READ || hdr.message.op == WRITE)) {
            if (quorums.apply().miss) {
                drop(OLD_TERM);
            } else {
                sequencer.apply(hdr.message, md);
                if (md.fresh == 0) {
                    drop(DUPLICATE);
                } else if (hdr.message.seq == 0) {
                    refusal.apply(hdr, intr.ingress_port, tm);
                } else {
                    if (hdr.message.op == WRITE) { md.event = ORDERED_WRITE; }
                    tm.mcast_grp_a = md.copies;
                }
            }
        } else {
            if (hdr.message.isValid() && (hdr.message.op == READ_REPLY || hdr.message.op == WRITE_REPLY)) {
                if (replicas.apply().miss) {
                    drop(OLD_TERM);
                } else {
                    md.answered = count_reply.execute(PLACE);
                    if (majorities.apply().miss) { drop(0); }
                }
            }
            if (hdr.body.isValid() && md.answered != 0) {
                if (md.answered == md.source) {
                    first_epoch.execute(PLACE);
                    first_version.execute(PLACE);
                    md.newest = 1;
                } else {
                    md.recent = compare_epoch.execute(PLACE);
                    if (md.recent == 1) { md.newest = compare_version.execute(PLACE); }
                }
                first.apply(PLACE, md.newest, hdr.body.first);
                second.apply(PLACE, md.newest, hdr.body.second);
                third.apply(PLACE, md.newest, hdr.body.third);
                fourth.apply(PLACE, md.newest, hdr.body.fourth);
            }
            router.apply(hdr, tm);
        }
        events.count(md.event);
    }
}

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
