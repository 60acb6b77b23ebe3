// Sets `fresh` unless the packet is a second copy of a request.
control Admission(in message_h message, inout bit<1> fresh) {
    Register<bit<32>, bit<16>>(65536, 0) last_request;
    RegisterAction<bit<32>, bit<16>, bit<1>>(last_request) admit = {
        void apply(inout bit<32> last, out bit<1> first) {
            first = 0;
            if (message.request > last) { last = message.request; first = 1; }
        }
    };

    apply { fresh = admit.execute(message.lane); }
}

// Numbers a write in `message.seq`, and sets `md.fresh`.
control Sequencer(inout message_h message, inout metadata_t md) {
    Admission() admission;

    // The controller starts a new epoch long before the numbers run out. If it is late, writes get
    // the number 0, and are refused.
    Register<bit<32>, bit<1>>(1, 0) last_number;
    RegisterAction<bit<32>, bit<1>, bit<32>>(last_number) next_number = {
        void apply(inout bit<32> seq, out bit<32> issued) {
            issued = 0;
            if (seq != 0xffffffff) { seq = seq + 1; issued = seq; }
        }
    };

    apply {
        admission.apply(message, md.fresh);
        message.seq = next_number.execute(0);
    }
}

// Returns a write to its client.
control Refusal(inout headers_t hdr, in PortId_t port, inout ingress_intrinsic_metadata_for_tm_t tm) {
    action refuse() {
        bit<32> client = hdr.ipv4.src;
        hdr.message.op = REFUSED;
        hdr.message.split = 0;
        hdr.ethernet.src = hdr.ethernet.dst;
        hdr.ipv4.src = hdr.ipv4.dst;
        hdr.ipv4.dst = client;
        tm.ucast_egress_port = port;
    }

    apply { refuse(); }
}
