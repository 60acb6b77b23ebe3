// A small relative of NetLR: writes get a number and go to all replicas, reads go to one, and a
// write's reply passes once every replica has sent it. by_hand/mod.rs does the same in Rust.
// It is for the engine alone: the Tofino compiler refuses it.
#include <core.p4>
#include <tna.p4>

const bit<8> READ = 0;
const bit<8> READ_REPLY = 1;
const bit<8> WRITE = 2;
const bit<8> WRITE_REPLY = 3;

header ethernet_h { bit<48> dst; bit<48> src; bit<16> ether_type; }
header ipv4_h {
    bit<4> version; bit<4> ihl; bit<8> tos; bit<16> length; bit<16> id; bit<16> fragment;
    bit<8> ttl; bit<8> protocol; bit<16> checksum; bit<32> src; bit<32> dst;
}
header udp_h { bit<16> src; bit<16> dst; bit<16> length; bit<16> checksum; }
header message_h { bit<8> op; bit<32> slot; bit<32> seq; bit<32> key; bit<16> lane; bit<32> request; }

struct headers_t { ethernet_h ethernet; ipv4_h ipv4; udp_h udp; message_h message; }
struct metadata_t { bit<32> source; bit<32> acks; bit<32> reader; bit<1> done; }
struct pair_t { bit<32> seq; bit<32> other; }

parser Headers(packet_in pkt, out headers_t hdr) {
    state start {
        pkt.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) { 0x0800: ipv4; default: accept; }
    }
    state ipv4 {
        pkt.extract(hdr.ipv4);
        transition select(hdr.ipv4.ihl, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (5, 0 &&& 0x1fff, 17): udp;
            default: accept;
        }
    }
    state udp {
        pkt.extract(hdr.udp);
        transition select(hdr.udp.dst) { 1234: message; default: accept; }
    }
    state message { pkt.extract(hdr.message); transition accept; }
}

parser IngressParser(packet_in pkt, out headers_t hdr, out metadata_t md,
                     out ingress_intrinsic_metadata_t intr) {
    state start {
        pkt.extract(intr);
        pkt.advance(PORT_METADATA_SIZE);
        Headers.apply(pkt, hdr);
        transition accept;
    }
}

control Ingress(inout headers_t hdr, inout metadata_t md, in ingress_intrinsic_metadata_t intr,
                in ingress_intrinsic_metadata_from_parser_t from_parser,
                inout ingress_intrinsic_metadata_for_deparser_t deparser,
                inout ingress_intrinsic_metadata_for_tm_t tm) {
    Register<bit<32>, bit<16>>(65536) last_request;
    RegisterAction<bit<32>, bit<16>, bit<1>>(last_request) admit = {
        void apply(inout bit<32> last, out bit<1> first) {
            if (hdr.message.request > last) { last = hdr.message.request; first = 1; }
        }
    };

    Register<bit<32>, bit<1>>(1) sequencer;
    RegisterAction<bit<32>, bit<1>, bit<32>>(sequencer) next_seq = {
        void apply(inout bit<32> seq, out bit<32> issued) { seq = seq + 1; issued = seq; }
    };

    // With the set of replicas that have answered.
    Register<pair_t, bit<16>>(65536) tallies;
    RegisterAction<pair_t, bit<16>, bit<32>>(tallies) count_ack = {
        void apply(inout pair_t tally, out bit<32> acks) {
            if (hdr.message.seq > tally.seq) { tally.seq = hdr.message.seq; tally.other = 0; }
            if (hdr.message.seq == tally.seq) { tally.other = tally.other | md.source; acks = tally.other; }
        }
    };

    // With the key that is being written.
    Register<pair_t, bit<16>>(65536) claims;
    RegisterAction<pair_t, bit<16>, bit<1>>(claims) claim = {
        void apply(inout pair_t slot, out bit<1> granted) {
            if (slot.seq == 0 || slot.other == hdr.message.key) {
                slot.seq = hdr.message.seq;
                slot.other = hdr.message.key;
                granted = 1;
            }
        }
    };
    RegisterAction<pair_t, bit<16>, bit<1>>(claims) is_dirty = {
        void apply(inout pair_t slot, out bit<1> dirty) {
            if (slot.seq != 0 && slot.other == hdr.message.key) { dirty = 1; }
        }
    };
    RegisterAction<pair_t, bit<16>, bit<1>>(claims) release = {
        void apply(inout pair_t slot) { if (slot.seq == hdr.message.seq) { slot.seq = 0; } }
    };

    // With the replica that has it.
    Register<pair_t, bit<16>>(65536) newest;
    RegisterAction<pair_t, bit<16>, bit<32>>(newest) note_version = {
        void apply(inout pair_t seen) {
            if (hdr.message.seq >= seen.seq) { seen.seq = hdr.message.seq; seen.other = md.source; }
        }
    };
    RegisterAction<pair_t, bit<16>, bit<32>>(newest) newest_replica = {
        void apply(inout pair_t seen, out bit<32> replica) { replica = seen.other; }
    };

    Register<bit<32>, bit<1>>(1) round_robin;
    RegisterAction<bit<32>, bit<1>, bit<32>>(round_robin) next_replica = {
        void apply(inout bit<32> last, out bit<32> replica) {
            if (last <= 1) { last = 8; } else { last = last >> 1; }
            replica = last;
        }
    };

    Counter<bit<32>, bit<2>>(4, CounterType_t.PACKETS) messages;

    action from_replica(bit<32> replica) { md.source = replica; }
    action commit() { md.done = 1; }
    action choose(PortId_t port) { tm.ucast_egress_port = port; }
    action forward(PortId_t port) { tm.ucast_egress_port = port; tm.bypass_egress = 1; }

    table replicas { key = { intr.ingress_port: exact; hdr.ipv4.src: exact; } actions = { from_replica; } }
    table all_acked { key = { md.acks: ternary; } actions = { commit; } const entries = { 15 &&& 15: commit(); } }
    table readers { key = { md.reader: exact; } actions = { choose; } }
    table route { key = { hdr.ipv4.dst: exact; } actions = { forward; } }

    apply {
        if (!hdr.message.isValid()) {
            if (hdr.ipv4.isValid()) { route.apply(); }
            return;
        }
        messages.count(hdr.message.op[1:0]);
        if (hdr.message.op == READ) {
            if (is_dirty.execute(hdr.message.slot[15:0]) == 1) {
                md.reader = newest_replica.execute(hdr.message.slot[15:0]);
            }
            if (md.reader == 0) { md.reader = next_replica.execute(0); }
            readers.apply();
        } else if (hdr.message.op == WRITE) {
            if (admit.execute(hdr.message.lane) == 1) {
                hdr.message.seq = next_seq.execute(0);
                if (claim.execute(hdr.message.slot[15:0]) == 1) { tm.mcast_grp_a = 1; }
            }
        } else {
            if (replicas.apply().hit) { note_version.execute(hdr.message.slot[15:0]); }
            if (hdr.message.op == WRITE_REPLY) {
                md.acks = count_ack.execute(hdr.message.seq[15:0]);
                all_acked.apply();
                if (md.done == 1) { release.execute(hdr.message.slot[15:0]); }
            }
            if (hdr.message.op == WRITE_REPLY && md.done == 0) { deparser.drop_ctl = 1; } else { route.apply(); }
        }
    }
}

control IngressDeparser(packet_out pkt, inout headers_t hdr, in metadata_t md) { apply { pkt.emit(hdr); } }

parser EgressParser(packet_in pkt, out headers_t hdr, out metadata_t md,
                    out egress_intrinsic_metadata_t intr) {
    state start { pkt.extract(intr); Headers.apply(pkt, hdr); transition accept; }
}

control Egress(inout headers_t hdr, inout metadata_t md, in egress_intrinsic_metadata_t intr) {
    action address(bit<48> mac, bit<32> ip) { hdr.ethernet.dst = mac; hdr.ipv4.dst = ip; hdr.udp.checksum = 0; }
    table host { key = { intr.egress_port: exact; } actions = { address; } }
    apply { host.apply(); }
}

control EgressDeparser(packet_out pkt, inout headers_t hdr, in metadata_t md) {
    Checksum() checksum;
    apply {
        hdr.ipv4.checksum = checksum.update({
            hdr.ipv4.version, hdr.ipv4.ihl, hdr.ipv4.tos, hdr.ipv4.length, hdr.ipv4.id,
            hdr.ipv4.fragment, hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.src, hdr.ipv4.dst});
        pkt.emit(hdr);
    }
}

Pipeline(IngressParser(), Ingress(), IngressDeparser(), EgressParser(), Egress(), EgressDeparser()) pipe;
Switch(pipe) main;
