// Chooses the replica for a read (NetLR, Algorithm 1, lines 2 to 6).
control ReadScheduler(in bit<1> dirty, in bit<32> newest, inout ingress_intrinsic_metadata_for_tm_t tm) {
    bit<8> last_turn = 0;
    bit<8> turn = 0;

    // It wraps at the number of replicas. A free-running counter would favour the first ones.
    Register<bit<8>, bit<1>>(1, 0) round_robin;
    RegisterAction<bit<8>, bit<1>, bit<8>>(round_robin) next_turn = {
        void apply(inout bit<8> current, out bit<8> taken) {
            if (current >= last_turn) { current = 0; } else { current = current + 1; }
            taken = current;
        }
    };

    action rotate(bit<8> last) { last_turn = last; }
    action forward(PortId_t port) { tm.ucast_egress_port = port; }

    table turns { actions = { rotate; } default_action = rotate(0); size = 1; }
    table clean { key = { turn: exact; } actions = { forward; } size = 64; }
    table pinned { key = { newest: exact; } actions = { forward; } size = 64; }

    apply {
        if (dirty == 1) {
            pinned.apply();
        } else {
            turns.apply();
            turn = next_turn.execute(0);
            clean.apply();
        }
    }
}
