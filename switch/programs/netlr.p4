// NetLR, with the repairs that docs/netlr.md explains.
//
// Tofino lets a packet touch each register once, and all packets in one order. That order is:
// the sequencer's, tallies, claims, newest, round_robin.
#include <core.p4>
#include <tna.p4>

// What a packet does to its slot.
enum bit<3> step_t { NONE = 0, CLAIM = 1, LOOK = 2, NOTE = 3, FREE = 4 }

struct metadata_t {
    step_t step;
    bit<1> fresh;     // this is the first copy of a write
    bit<1> owned;     // the key holds its slot, or held it until this packet
    bit<32> source;   // the replica that sent a reply, as a bit of its own
    bit<32> acks;     // a set of such bits
    // A name stands for one replica in one term. A replica that is still joining has none.
    bit<32> name;
    bit<32> reader;
    MulticastGroupId_t copies;
    bit<8> turn;
    bit<8> last_turn;
    bit<8> event;
}
const metadata_t FIRST_METADATA = {step_t.NONE, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0};

#include "include/packets.p4"
#include "include/events.p4"
#include "include/scheduler.p4"
#include "include/sequencer.p4"

// From the controller: frees a slot whose replicas it has made agree.
const bit<8> RELEASE = 16;

struct claim_t { bit<32> key; bit<32> seq; }    // the last write issued; both 0 if the slot is free
struct newest_t { bit<32> seq; bit<32> name; }  // no name until a replica has answered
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
            if (slot.key == message.key) { dirty = 1; }
        }
    };
    RegisterAction<claim_t, bit<16>, bit<1>>(claims) release = {
        void apply(inout claim_t slot, out bit<1> freed) {
            freed = 0;
            // An earlier write's commit must not clear the mark of a later one.
            if (slot.seq == message.seq) { slot.key = 0; slot.seq = 0; freed = 1; }
        }
    };

    Register<newest_t, bit<16>>(65536) newest;
    RegisterAction<newest_t, bit<16>, bit<32>>(newest) note_version = {
        void apply(inout newest_t seen) {
            if (message.seq >= seen.seq) {
                seen.seq = message.seq;
                seen.name = md.name;
            }
        }
    };
    RegisterAction<newest_t, bit<16>, bit<32>>(newest) newest_replica = {
        void apply(inout newest_t seen, out bit<32> name) { name = seen.name; }
    };
    RegisterAction<newest_t, bit<16>, bit<32>>(newest) forget = {
        void apply(inout newest_t seen) { seen.seq = 0; seen.name = 0; }
    };

    apply {
        if (md.step == step_t.CLAIM) {
            if (md.fresh == 1 && message.seq != 0) { md.owned = claim.execute(message.slot[15:0]); }
        } else if (md.step == step_t.FREE) {
            md.owned = release.execute(message.slot[15:0]);
        } else if (md.step != step_t.NONE) {
            md.owned = is_dirty.execute(message.slot[15:0]);
        }
        if (md.owned == 1) {
            if (md.step == step_t.LOOK) {
                md.reader = newest_replica.execute(message.slot[15:0]);
            } else if (md.step == step_t.FREE) {
                forget.execute(message.slot[15:0]);
            } else if (md.name != 0) {
                // Read replies too: one may show a write that no acknowledgement has shown yet.
                note_version.execute(message.slot[15:0]);
            }
        }
    }
}

control Ingress(inout headers_t hdr, inout metadata_t md,
                in ingress_intrinsic_metadata_t intr,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t deparser,
                inout ingress_intrinsic_metadata_for_tm_t tm) {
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

    action serve(MulticastGroupId_t copies) { md.copies = copies; }
    action from_replica(bit<32> replica, bit<32> name) {
        md.source = replica;
        md.name = name;
        md.step = step_t.NOTE;
    }
    action commit() { md.step = step_t.FREE; }
    action forward(PortId_t port, bit<32> ip) { tm.ucast_egress_port = port; hdr.ipv4.dst = ip; }
    action drop(bit<8> event) { md.event = event; deparser.drop_ctl = 1; }

    // A request passes only in the current epoch, and a reply only in its replica's current term.
    table groups { key = { hdr.message.group: exact; hdr.message.term: exact; } actions = { serve; } size = 64; }
    table replicas { key = { hdr.ipv4.src: exact; hdr.message.term: exact; } actions = { from_replica; } size = 64; }
    // For each group, an entry whose value and mask are both the set of its replicas.
    table all_acked { key = { hdr.message.group: exact; md.acks: ternary; } actions = { commit; } size = 64; }
    // The controller makes itself the default, and so hears of a key whose newest replica is gone.
    table pinned { key = { md.reader: exact; } actions = { forward; } size = 64; }

    Counter<bit<64>, bit<8>>(EVENTS, CounterType_t.PACKETS) events;
    Sequencer() sequencer;
    Slots() low;
    Slots() high;
    Rotation() rotation;
    Refusal() refusal;
    Router() router;

    apply {
        if (hdr.message.isValid()) {
            if (hdr.message.op == READ || hdr.message.op == WRITE || hdr.message.op == MORE_OF_WRITE
                    || hdr.message.op == RELEASE) {
                if (groups.apply().miss) {
                    drop(OLD_TERM);
                } else if (hdr.message.op == READ) {
                    md.step = step_t.LOOK;
                } else if (hdr.message.op == WRITE) {
                    md.step = step_t.CLAIM;
                    sequencer.apply(hdr.message, md);
                } else if (hdr.message.op == RELEASE) {
                    md.step = step_t.FREE;
                    drop(0);
                } else {
                    tm.mcast_grp_a = md.copies;
                }
            } else if (hdr.message.op == READ_REPLY || hdr.message.op == WRITE_REPLY) {
                if (replicas.apply().miss) {
                    drop(OLD_TERM);
                } else if (hdr.message.op == WRITE_REPLY) {
                    md.acks = count_ack.execute(hdr.message.seq[15:0]);
                    if (all_acked.apply().miss) { drop(0); }
                }
            }

            if (hdr.message.slot[16:16] == 0) {
                low.apply(hdr.message, md);
            } else {
                high.apply(hdr.message, md);
            }
        }

        if (md.step == step_t.LOOK) {
            if (md.owned == 1) { md.event = DIRTY_READ; } else { md.event = CLEAN_READ; }
            // Until a replica has answered for a dirty key, none has shown a value that another lacks.
            if (md.reader == 0) { rotation.apply(hdr, md, tm); } else { pinned.apply(); }
        } else if (md.step == step_t.CLAIM) {
            if (md.fresh == 0) {
                drop(DUPLICATE);
            } else if (md.owned == 1) {
                md.event = ORDERED_WRITE;
                tm.mcast_grp_a = md.copies;
            } else {
                md.event = COLLISION;
                refusal.apply(hdr, intr.ingress_port, tm);
            }
        } else if (md.copies == 0) {
            // A client keeps a value that it read while its key was dirty; see docs/netlr.md.
            if (md.step == step_t.NOTE) { hdr.message.dirty = md.owned; }
            router.apply(hdr, tm);
        }
        events.count(md.event);
    }
}

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
