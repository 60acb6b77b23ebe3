// Chooses the replica for a read (NetLR, Algorithm 1, lines 2 to 6): the next in turn, or, if the
// key owns its slot, `md.reader`.
control ReadScheduler(inout metadata_t md, inout ingress_intrinsic_metadata_for_tm_t tm) {
    // It wraps at the number of replicas. A free-running counter would favour the first ones.
    Register<bit<8>, bit<1>>(1, 0) round_robin;
    RegisterAction<bit<8>, bit<1>, bit<8>>(round_robin) next_turn = {
        void apply(inout bit<8> current, out bit<8> taken) {
            if (current >= md.last_turn) { current = 0; } else { current = current + 1; }
            taken = current;
        }
    };

    action rotate(bit<8> last) { md.last_turn = last; }
    action forward(PortId_t port) { tm.ucast_egress_port = port; }

    table turns { actions = { rotate; } default_action = rotate(0); size = 1; }
    table clean { key = { md.turn: exact; } actions = { forward; } size = 64; }
    table pinned { key = { md.reader: exact; } actions = { forward; } size = 64; }

    apply {
        if (md.owned == 1) {
            pinned.apply();
        } else {
            turns.apply();
            md.turn = next_turn.execute(0);
            clean.apply();
        }
    }
}
