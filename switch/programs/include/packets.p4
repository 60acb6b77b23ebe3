// The headers that every program here shares, with their parsers and deparsers.
// A program declares `metadata_t` and its first value, `FIRST_METADATA`, before it includes this file.
// To see the start of one kind of message's body, it also declares `body_h`, and defines `BODY_OF` as that `op`.

const bit<16> SERVICE_PORT = 1234;

const bit<8> READ = 0;
const bit<8> READ_REPLY = 1;
const bit<8> WRITE = 2;
const bit<8> WRITE_REPLY = 3;
const bit<8> REFUSED = 4;
// A later packet of a write whose value needs several.
const bit<8> MORE_OF_WRITE = 6;

header ethernet_h { bit<48> dst; bit<48> src; bit<16> ether_type; }
header ipv4_h {
    bit<4> version; bit<4> ihl; bit<8> tos; bit<16> length; bit<16> id; bit<16> fragment;
    bit<8> ttl; bit<8> protocol; bit<16> checksum; bit<32> src; bit<32> dst;
}
header udp_h { bit<16> src; bit<16> dst; bit<16> length; bit<16> checksum; }
// docs/protocols.md explains the fields.
header message_h {
    bit<8> op; bit<32> slot; bit<32> seq; bit<32> key; bit<16> lane; bit<32> request; bit<16> client;
    bit<32> term; bit<16> extra; bit<8> group; bit<6> flags; bit<1> dirty; bit<1> split; bit<8> hops;
}

struct headers_t {
    ethernet_h ethernet; ipv4_h ipv4; udp_h udp; message_h message;
#ifdef BODY_OF
    body_h body;
#endif
}
struct none_t {}

parser HeaderParser(packet_in pkt, out headers_t hdr) {
    state start {
        pkt.extract(hdr.ethernet);
        transition select(hdr.ethernet.ether_type) { 0x0800: ipv4; default: accept; }
    }
    state ipv4 {
        pkt.extract(hdr.ipv4);
        // With options, or in a later fragment, other bytes lie where the UDP header would.
        transition select(hdr.ipv4.ihl, hdr.ipv4.fragment, hdr.ipv4.protocol) {
            (5, 0 &&& 0x1fff, 17): udp;
            default: accept;
        }
    }
    state udp {
        pkt.extract(hdr.udp);
        transition select(hdr.udp.dst) { SERVICE_PORT: message; default: accept; }
    }
#ifdef BODY_OF
    state message {
        pkt.extract(hdr.message);
        transition select(hdr.message.op) { BODY_OF: body; default: accept; }
    }
    state body { pkt.extract(hdr.body); transition accept; }
#else
    state message { pkt.extract(hdr.message); transition accept; }
#endif
}

parser IngressParser(packet_in pkt, out headers_t hdr, out metadata_t md,
                     out ingress_intrinsic_metadata_t intr) {
    HeaderParser() headers;
    state start {
        pkt.extract(intr);
        pkt.advance(PORT_METADATA_SIZE);
        md = FIRST_METADATA;
        headers.apply(pkt, hdr);
        transition accept;
    }
}

control IngressDeparser(packet_out pkt, inout headers_t hdr, in metadata_t md,
                        in ingress_intrinsic_metadata_for_deparser_t deparser) {
    apply { pkt.emit(hdr); }
}

parser EgressParser(packet_in pkt, out headers_t hdr, out none_t md,
                    out egress_intrinsic_metadata_t intr) {
    HeaderParser() headers;
    state start {
        pkt.extract(intr);
        headers.apply(pkt, hdr);
        transition accept;
    }
}

// A packet whose destination the switch chose gets that host's MAC address, so hosts can use ordinary
// UDP sockets, and perhaps its term, so that it can tell a packet that was meant for an earlier life of
// its own. A packet that ingress only routed bypasses this.
control Egress(inout headers_t hdr, inout none_t md,
               in egress_intrinsic_metadata_t intr,
               in egress_intrinsic_metadata_from_parser_t from_parser,
               inout egress_intrinsic_metadata_for_deparser_t deparser,
               inout egress_intrinsic_metadata_for_output_port_t output) {
    action address(bit<32> ip) { hdr.ipv4.dst = ip; }
    action deliver(bit<48> mac) {
        hdr.ethernet.dst = mac;
        hdr.udp.checksum = 0;
    }
    action deliver_in_term(bit<48> mac, bit<32> term) {
        deliver(mac);
        hdr.message.term = term;
    }
    // A port does not say whom a multicast's copy is for, since a whole rack may be behind it.
    table copies { key = { intr.egress_rid: exact; } actions = { address; } size = 64; }
    table host { key = { hdr.ipv4.dst: exact; } actions = { deliver; deliver_in_term; } size = 512; }
    apply {
        if (intr.egress_rid != 0) { copies.apply(); }
        host.apply();
    }
}

control EgressDeparser(packet_out pkt, inout headers_t hdr, in none_t md,
                       in egress_intrinsic_metadata_for_deparser_t deparser) {
    Checksum() checksum;
    apply {
        hdr.ipv4.checksum = checksum.update({
            hdr.ipv4.version, hdr.ipv4.ihl, hdr.ipv4.tos, hdr.ipv4.length, hdr.ipv4.id,
            hdr.ipv4.fragment, hdr.ipv4.ttl, hdr.ipv4.protocol, hdr.ipv4.src, hdr.ipv4.dst});
        pkt.emit(hdr);
    }
}

// Sends a packet, unchanged, to the host that it is addressed to.
control Router(in headers_t hdr, inout ingress_intrinsic_metadata_for_tm_t tm) {
    action forward(PortId_t port) {
        tm.ucast_egress_port = port;
        tm.bypass_egress = 1;
    }
    table route { key = { hdr.ipv4.dst: exact; } actions = { forward; } size = 1024; }
    apply { if (hdr.ipv4.isValid()) { route.apply(); } }
}
