// NOPaxos's sequencer. It numbers a group's requests in `slot`, with no gaps, and copies each to the
// whole group. Egress adds the session, as `term`. `copied` is set if the packet was such a request.
control Stamper(inout message_h message, inout bit<1> copied, inout ingress_intrinsic_metadata_for_tm_t tm) {
    Register<bit<32>, bit<8>>(256, 0) numbers;
    RegisterAction<bit<32>, bit<8>, bit<32>>(numbers) next_number = {
        void apply(inout bit<32> last, out bit<32> number) { last = last + 1; number = last; }
    };

    // The flag tells a replica that the request was not merely routed to it.
    action copy(MulticastGroupId_t copies) {
        tm.mcast_grp_a = copies;
        message.flags = message.flags | 1;
        copied = 1;
    }
    table requests { key = { message.group: exact; message.op: exact; } actions = { copy; } size = 256; }

    apply {
        if (requests.apply().hit) {
            if (message.op != MORE_OF_WRITE) { message.slot = next_number.execute(message.group); }
        }
    }
}
