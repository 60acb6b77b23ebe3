// Harmonia's conflict detection (its paper's Algorithm 1, over the hash table of section 7.1).
// It knows nothing of the replication protocol: a request that it does not steer goes where its
// client addressed it.
#include <core.p4>
#include <tna.p4>

// What a packet does to the dirty set.
enum bit<2> step_t { NONE = 0, INSERT = 1, LOOK = 2, COMPLETE = 3 }

struct metadata_t {
    step_t step;
    bit<1> fresh;  // this is the first copy of a write
    // For each stage, whether it has the key once this packet has passed.
    bit<1> first;
    bit<1> second;
    bit<1> third;
    bit<1> copied;  // to a whole group, by NOPaxos's sequencer
    bit<8> turn;
    bit<8> last_turn;
    bit<8> event;
}
const metadata_t FIRST_METADATA = {step_t.NONE, 0, 0, 0, 0, 0, 0, 0, 0};

#include "include/packets.p4"
#include "include/events.p4"
#include "include/scheduler.p4"
#include "include/sequencer.p4"
#ifdef STAMPS
#include "include/stamper.p4"
#endif

// A read that any replica may serve, with the last-committed point in `seq`.
const bit<8> FAST_READ = 24;
// A write of nothing, which takes no slot, and its completion.
const bit<8> FLUSH = 25;
const bit<8> FLUSHED = 26;
// From a protocol whose replicas may lag behind its replies: most have executed the write.
const bit<8> COMPLETION = 27;

struct entry_t { bit<32> key; bit<32> seq; }  // both 0 if the slot is free

// One stage of the dirty set.
control Stage(in message_h message, in bit<16> index, in bool inserts, in bool sweeps, inout bit<1> has_key) {
    Register<entry_t, bit<16>>(65536) entries;
    RegisterAction<entry_t, bit<16>, bit<1>>(entries) insert = {
        void apply(inout entry_t entry, out bit<1> placed) {
            placed = 0;
            if (entry.seq == 0 || entry.key == message.key) {
                entry.key = message.key;
                entry.seq = message.seq;
                placed = 1;
            }
        }
    };
    // Writes commit in order, so an entry up to a committed number is done with, whatever its key.
    RegisterAction<entry_t, bit<16>, bit<1>>(entries) sweep = {
        void apply(inout entry_t entry, out bit<1> dirty) {
            dirty = 0;
            if (entry.seq <= message.seq) {
                entry.key = 0;
                entry.seq = 0;
            } else if (entry.key == message.key) {
                dirty = 1;
            }
        }
    };

    apply {
        if (inserts) {
            has_key = insert.execute(index);
        } else if (sweeps) {
            has_key = sweep.execute(index);
        }
    }
}

control Ingress(inout headers_t hdr, inout metadata_t md,
                in ingress_intrinsic_metadata_t intr,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t deparser,
                inout ingress_intrinsic_metadata_for_tm_t tm) {
    // For each group. It is 0 until a write of this epoch has completed.
    Register<bit<32>, bit<8>>(256, 0) last_committed;
    RegisterAction<bit<32>, bit<8>, bit<32>>(last_committed) advance = {
        void apply(inout bit<32> last) { if (hdr.message.seq > last) { last = hdr.message.seq; } }
    };
    RegisterAction<bit<32>, bit<8>, bit<32>>(last_committed) committed = {
        void apply(inout bit<32> last, out bit<32> point) { point = last; }
    };

    action accept_write() {}
    action complete() { md.step = step_t.COMPLETE; }
    action drop(bit<8> event) { md.event = event; deparser.drop_ctl = 1; }

    // A write passes only in the term of the replica that takes its group's writes.
    table writers { key = { hdr.message.group: exact; hdr.message.term: exact; } actions = { accept_write; } size = 64; }
    // One entry. The numbers of an earlier epoch mean nothing in this one.
    table epoch { key = { hdr.message.term: exact; } actions = { complete; } size = 2; }

    Counter<bit<64>, bit<8>>(EVENTS, CounterType_t.PACKETS) events;
    Sequencer() sequencer;
    Stage() first;
    Stage() second;
    Stage() third;
    Rotation() rotation;
    Refusal() refusal;
    Router() router;
#ifdef STAMPS
    Stamper() stamper;
#endif

    apply {
        if (hdr.message.isValid()) {
            if (hdr.message.op == READ) {
                md.step = step_t.LOOK;
                hdr.message.seq = committed.execute(hdr.message.group);
            } else if (hdr.message.op == WRITE || hdr.message.op == FLUSH) {
                if (writers.apply().hit) {
                    sequencer.apply(hdr.message, md);
                    if (hdr.message.op == WRITE) { md.step = step_t.INSERT; }
                } else {
                    drop(OLD_TERM);
                }
            } else if (hdr.message.op == WRITE_REPLY || hdr.message.op == FLUSHED || hdr.message.op == COMPLETION) {
                if (epoch.apply().hit) { advance.execute(hdr.message.group); }
            }

            // The client hashes the key three times.
            bool sweeps = md.step == step_t.LOOK || md.step == step_t.COMPLETE;
            bool inserts = md.step == step_t.INSERT && md.fresh == 1 && hdr.message.seq != 0;
            first.apply(hdr.message, hdr.message.slot[15:0], inserts, sweeps, md.first);
            second.apply(hdr.message, hdr.message.slot[31:16], inserts && md.first == 0, sweeps, md.second);
            third.apply(hdr.message, hdr.message.extra, inserts && md.first == 0 && md.second == 0, sweeps, md.third);
        }

        bool absent = md.first == 0 && md.second == 0 && md.third == 0;
        if (md.step == step_t.LOOK && absent && hdr.message.seq != 0) {
            md.event = CLEAN_READ;
            hdr.message.op = FAST_READ;
            rotation.apply(hdr, md, tm);
        } else if (md.step == step_t.INSERT && md.fresh == 0) {
            drop(DUPLICATE);
        } else if (md.step == step_t.INSERT && absent) {
            md.event = COLLISION;
            refusal.apply(hdr, intr.ingress_port, tm);
        } else if (hdr.message.isValid() && hdr.message.op == COMPLETION) {
            drop(0);
        } else {
#ifdef STAMPS
            if (hdr.message.isValid() && md.event != OLD_TERM) { stamper.apply(hdr.message, md.copied, tm); }
#endif
            if (md.step == step_t.LOOK) {
                md.event = DIRTY_READ;
            } else if (md.step == step_t.INSERT) {
                md.event = ORDERED_WRITE;
            }
#ifdef STAMPS
            if (md.copied == 0) { router.apply(hdr, tm); }
#else
            router.apply(hdr, tm);
#endif
        }
        events.count(md.event);
    }
}

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
