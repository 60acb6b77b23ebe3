// NetLR as its paper prints it: Algorithms 1 and 2, over the hash table of section 6.2.
// It is linearizable only on perfect links; docs/netlr.md shows how it fails on others.
#include <core.p4>
#include <tna.p4>

// A reply's sequence number, against the last one written for its slot.
const bit<8> OLDER = 0;
const bit<8> SAME = 1;
const bit<8> NEWER = 2;

struct metadata_t {
    bit<8> age;
    bit<8> acks;
    bit<1> committed;
    bit<1> owned;    // the key holds its slot
    // Replicas, each as a bit of its own.
    bit<32> source;
    bit<32> reader;
    bit<8> turn;
    bit<8> last_turn;
    bit<8> event;
}
const metadata_t FIRST_METADATA = {OLDER, 0, 0, 0, 0, 0, 0, 0, 0};

#include "include/packets.p4"
#include "include/events.p4"
#include "include/scheduler.p4"

#define SLOTS 131072

const MulticastGroupId_t ALL_REPLICAS = 1;

control Ingress(inout headers_t hdr, inout metadata_t md,
                in ingress_intrinsic_metadata_t intr,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t deparser,
                inout ingress_intrinsic_metadata_for_tm_t tm) {
    Register<bit<32>, bit<1>>(1, 0) sequencer;
    RegisterAction<bit<32>, bit<1>, bit<32>>(sequencer) next_seq = {
        void apply(inout bit<32> seq, out bit<32> issued) { seq = seq + 1; issued = seq; }
    };

    // LSeq
    Register<bit<32>, bit<32>>(SLOTS, 0) last_written;
    RegisterAction<bit<32>, bit<32>, bit<8>>(last_written) compare = {
        void apply(inout bit<32> last, out bit<8> result) {
            result = OLDER;
            if (hdr.message.seq > last) {
                last = hdr.message.seq;
                result = NEWER;
            } else if (hdr.message.seq == last) {
                result = SAME;
            }
        }
    };

    // NumCRep
    Register<bit<8>, bit<32>>(SLOTS, 0) consistent_count;
    RegisterAction<bit<8>, bit<32>, bit<8>>(consistent_count) count_ack = {
        void apply(inout bit<8> count, out bit<8> so_far) {
            if (md.age == NEWER) { count = 1; } else { count = count + 1; }
            so_far = count;
        }
    };

    // Obj. No key is 0, which marks a free slot.
    Register<bit<32>, bit<32>>(SLOTS, 0) objects;
    RegisterAction<bit<32>, bit<32>, bit<1>>(objects) insert = {
        void apply(inout bit<32> object, out bit<1> granted) {
            granted = 0;
            if (object == 0 || object == hdr.message.key) { object = hdr.message.key; granted = 1; }
        }
    };
    RegisterAction<bit<32>, bit<32>, bit<1>>(objects) search = {
        void apply(inout bit<32> object, out bit<1> found) {
            found = 0;
            if (object == hdr.message.key) { found = 1; }
        }
    };
    RegisterAction<bit<32>, bit<32>, bit<1>>(objects) remove = {
        void apply(inout bit<32> object) { if (object == hdr.message.key) { object = 0; } }
    };

    // CRep
    Register<bit<32>, bit<32>>(SLOTS, 0) consistent_replica;
    RegisterAction<bit<32>, bit<32>, bit<32>>(consistent_replica) note_replica = {
        void apply(inout bit<32> replica) { replica = md.source; }
    };
    RegisterAction<bit<32>, bit<32>, bit<32>>(consistent_replica) noted_replica = {
        void apply(inout bit<32> replica, out bit<32> noted) { noted = replica; }
    };

    action from_replica(bit<32> replica) { md.source = replica; }
    action commit() { md.committed = 1; }
    action forward(PortId_t port, bit<32> ip) { tm.ucast_egress_port = port; hdr.ipv4.dst = ip; }

    table replicas { key = { hdr.ipv4.src: exact; } actions = { from_replica; } size = 64; }
    // One entry, for the number of replicas.
    table all_acked { key = { md.acks: ternary; } actions = { commit; } size = 2; }

    table pinned { key = { md.reader: exact; } actions = { forward; } size = 64; }

    Counter<bit<64>, bit<8>>(EVENTS, CounterType_t.PACKETS) events;
    Rotation() rotation;
    Router() router;

    // One register after the other, since all packets must touch them in the same order.
    apply {
        if (hdr.message.isValid()) {
            if (hdr.message.op == WRITE) {
                hdr.message.seq = next_seq.execute(0);
            } else if (hdr.message.op == WRITE_REPLY) {
                replicas.apply();
                md.age = compare.execute(hdr.message.slot);
                if (md.age != OLDER) {
                    md.acks = count_ack.execute(hdr.message.slot);
                    all_acked.apply();
                }
            }

            if (md.committed == 1) {
                remove.execute(hdr.message.slot);
            } else if (hdr.message.op == READ) {
                md.owned = search.execute(hdr.message.slot);
            } else if (hdr.message.op == WRITE) {
                md.owned = insert.execute(hdr.message.slot);
            }

            if (md.age != OLDER) {
                note_replica.execute(hdr.message.slot);
            } else if (hdr.message.op == READ) {
                md.reader = noted_replica.execute(hdr.message.slot);
            }
        }

        if (hdr.message.isValid() && hdr.message.op == READ) {
            if (md.owned == 1) {
                md.event = DIRTY_READ;
                pinned.apply();
            } else {
                md.event = CLEAN_READ;
                rotation.apply(hdr, md, tm);
            }
        } else if (hdr.message.isValid() && hdr.message.op == WRITE) {
            if (md.owned == 1) {
                md.event = ORDERED_WRITE;
                tm.mcast_grp_a = ALL_REPLICAS;
            } else {
                md.event = COLLISION;
                deparser.drop_ctl = 1;
            }
        } else if (hdr.message.isValid() && hdr.message.op == MORE_OF_WRITE) {
            tm.mcast_grp_a = ALL_REPLICAS;
        } else if (hdr.message.isValid() && hdr.message.op == WRITE_REPLY && md.committed == 0) {
            deparser.drop_ctl = 1;
        } else {
            router.apply(hdr, tm);
        }
        events.count(md.event);
    }
}

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
