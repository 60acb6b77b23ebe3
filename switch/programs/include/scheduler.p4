// Sends a read to the next of its group's replicas in turn.
control Rotation(inout headers_t hdr, inout metadata_t md, inout ingress_intrinsic_metadata_for_tm_t tm) {
    // It wraps at the number of replicas. A free-running counter would favour the first ones.
    Register<bit<8>, bit<8>>(256, 0) round_robin;
    RegisterAction<bit<8>, bit<8>, bit<8>>(round_robin) next_turn = {
        void apply(inout bit<8> current, out bit<8> taken) {
            if (current >= md.last_turn) { current = 0; } else { current = current + 1; }
            taken = current;
        }
    };

    action rotate(bit<8> last) { md.last_turn = last; }
    action forward(PortId_t port, bit<32> ip) { tm.ucast_egress_port = port; hdr.ipv4.dst = ip; }

    table turns { key = { hdr.message.group: exact; } actions = { rotate; } size = 64; }
    table readers { key = { hdr.message.group: exact; md.turn: exact; } actions = { forward; } size = 64; }

    apply {
        turns.apply();
        md.turn = next_turn.execute(hdr.message.group);
        readers.apply();
    }
}
