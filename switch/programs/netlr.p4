// NetLR, with the repairs that docs/protocols.md explains.
//
// Tofino lets a packet touch each register once, and all packets in one order. That order is:
// last_request, sequencer, tallies, claims, newest, round_robin.
#include <core.p4>
#include <tna.p4>

// What a packet does to its slot.
enum bit<2> step_t { NOTE = 0, CLAIM = 1, LOOK = 2, FREE = 3 }

struct metadata_t {
    step_t step;
    bit<1> fresh;    // this is the first copy of a write
    bit<1> owned;    // the key holds its slot
    // Sets of replicas, a bit for each.
    bit<32> source;
    bit<32> acks;
    bit<32> reader;
    bit<8> turn;
    bit<8> last_turn;
}
const metadata_t FIRST_METADATA = {step_t.NOTE, 0, 0, 0, 0, 0, 0, 0};

#include "include/packets.p4"
#include "include/reads.p4"

// From the controller: frees a slot whose replicas it has made agree.
const bit<8> RELEASE = 16;
const MulticastGroupId_t ALL_REPLICAS = 1;

struct claim_t { bit<32> key; bit<32> seq; }  // the last write issued; 0 if the slot is free
struct newest_t { bit<32> seq; bit<32> replica; }
struct tally_t { bit<32> seq; bit<32> acks; }

// 64 Ki slots, which is as many pairs as one stage holds.
control Slots(in message_h message, inout metadata_t md) {
    Register<claim_t, bit<16>>(65536) claims;
    RegisterAction<claim_t, bit<16>, bit<1>>(claims) claim = {
        void apply(inout claim_t slot, out bit<1> granted) {
            granted = 0;
            if (slot.seq == 0 || slot.key == message.key) {
                slot.key = message.key;
                slot.seq = message.seq;
                granted = 1;
            }
        }
    };
    RegisterAction<claim_t, bit<16>, bit<1>>(claims) is_dirty = {
        void apply(inout claim_t slot, out bit<1> dirty) {
            dirty = 0;
            if (slot.seq != 0 && slot.key == message.key) { dirty = 1; }
        }
    };
    RegisterAction<claim_t, bit<16>, bit<1>>(claims) release = {
        void apply(inout claim_t slot) {
            // An earlier write's commit must not clear the mark of a later one.
            if (slot.seq == message.seq) { slot.seq = 0; }
        }
    };

    Register<newest_t, bit<16>>(65536) newest;
    RegisterAction<newest_t, bit<16>, bit<32>>(newest) note_version = {
        void apply(inout newest_t seen) {
            if (message.seq >= seen.seq) {
                seen.seq = message.seq;
                seen.replica = md.source;
            }
        }
    };
    RegisterAction<newest_t, bit<16>, bit<32>>(newest) newest_replica = {
        void apply(inout newest_t seen, out bit<32> replica) { replica = seen.replica; }
    };

    apply {
        if (md.step == step_t.CLAIM) {
            md.owned = claim.execute(message.slot[15:0]);
        } else if (md.step == step_t.LOOK) {
            md.owned = is_dirty.execute(message.slot[15:0]);
        } else if (md.step == step_t.FREE) {
            release.execute(message.slot[15:0]);
        }
        if (md.step == step_t.LOOK) {
            md.reader = newest_replica.execute(message.slot[15:0]);
        } else if (md.source != 0) {
            // Read replies too: one may show a write that no acknowledgement has shown yet.
            note_version.execute(message.slot[15:0]);
        }
    }
}

control Ingress(inout headers_t hdr, inout metadata_t md,
                in ingress_intrinsic_metadata_t intr,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t deparser,
                inout ingress_intrinsic_metadata_for_tm_t tm) {
    Register<bit<32>, bit<16>>(65536, 0) last_request;
    RegisterAction<bit<32>, bit<16>, bit<1>>(last_request) admit = {
        void apply(inout bit<32> last, out bit<1> first) {
            first = 0;
            if (hdr.message.request > last) { last = hdr.message.request; first = 1; }
        }
    };

    Register<bit<32>, bit<1>>(1, 0) sequencer;
    RegisterAction<bit<32>, bit<1>, bit<32>>(sequencer) next_seq = {
        void apply(inout bit<32> seq, out bit<32> issued) { seq = seq + 1; issued = seq; }
    };

    // A ring of the latest writes. A set, unlike a count, is safe from a duplicated acknowledgement.
    Register<tally_t, bit<16>>(65536) tallies;
    RegisterAction<tally_t, bit<16>, bit<32>>(tallies) count_ack = {
        void apply(inout tally_t tally, out bit<32> so_far) {
            so_far = 0;
            if (hdr.message.seq > tally.seq) {
                tally.seq = hdr.message.seq;
                tally.acks = md.source;
                so_far = tally.acks;
            } else if (hdr.message.seq == tally.seq) {
                tally.acks = tally.acks | md.source;
                so_far = tally.acks;
            }
        }
    };

    action from_replica(bit<32> replica) { md.source = replica; }
    action commit() { md.step = step_t.FREE; }
    action refuse() {
        hdr.message.op = REFUSED;
        hdr.ethernet.src = hdr.ethernet.dst;
        hdr.ipv4.src = hdr.ipv4.dst;
        tm.ucast_egress_port = intr.ingress_port;
    }

    table replicas { key = { intr.ingress_port: exact; } actions = { from_replica; } size = 64; }
    // One entry, whose value and mask are both the set of replicas.
    table all_acked { key = { md.acks: ternary; } actions = { commit; } size = 2; }

    Slots() low;
    Slots() high;
    ReadScheduler() reads;
    Router() router;

    apply {
        if (hdr.message.isValid()) {
            if (hdr.message.op == READ_REPLY || hdr.message.op == WRITE_REPLY) { replicas.apply(); }
            if (hdr.message.op == READ) {
                md.step = step_t.LOOK;
            } else if (hdr.message.op == WRITE) {
                md.fresh = admit.execute(hdr.message.lane);
                if (md.fresh == 1) {
                    hdr.message.seq = next_seq.execute(0);
                    md.step = step_t.CLAIM;
                }
            } else if (hdr.message.op == WRITE_REPLY) {
                md.acks = count_ack.execute(hdr.message.seq[15:0]);
                all_acked.apply();
            } else if (hdr.message.op == RELEASE) {
                md.step = step_t.FREE;
            }

            if (hdr.message.slot[16:16] == 0) {
                low.apply(hdr.message, md);
            } else {
                high.apply(hdr.message, md);
            }
        }

        if (md.step == step_t.LOOK) {
            reads.apply(md, tm);
        } else if (md.step == step_t.CLAIM) {
            if (md.owned == 1) { tm.mcast_grp_a = ALL_REPLICAS; } else { refuse(); }
        } else if (hdr.message.isValid() && (hdr.message.op == WRITE || hdr.message.op == RELEASE)) {
            deparser.drop_ctl = 1;
        } else if (hdr.message.isValid() && hdr.message.op == WRITE_REPLY && md.step != step_t.FREE) {
            deparser.drop_ctl = 1;
        } else {
            router.apply(hdr, tm);
        }
    }
}

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
