// What NetChain and NetCRAQ share: values in registers, and the steps of a chain.
// A program's `body_h` starts with the four words of a value.

// A write that the head has numbered.
const bit<8> FORWARD = 16;

// What a switch does with a packet. The controller gives each switch the steps of its place in the chain.
const bit<8> PASS = 0;
const bit<8> LOOK = 1;
const bit<8> ORDER = 2;
const bit<8> STORE = 3;
const bit<8> COMMIT = 4;
const bit<8> REFUSE = 5;
const bit<8> STALE = 6;

// Keys count from 1, so there is room for 65,536.
#define PLACE hdr.message.key[15:0]

control Word(in bit<16> place, in bit<1> keeps, inout bit<32> word) {
    Register<bit<32>, bit<16>>(65536, 0) words;
    RegisterAction<bit<32>, bit<16>, bit<32>>(words) keep = {
        void apply(inout bit<32> stored) { stored = word; }
    };
    RegisterAction<bit<32>, bit<16>, bit<32>>(words) recall = {
        void apply(inout bit<32> stored, out bit<32> kept) { kept = stored; }
    };

    apply {
        if (keeps == 1) { keep.execute(place); } else { word = recall.execute(place); }
    }
}

// Stores the packet's value, or gives it the stored one. A key that was never written has zeros.
control Value(inout headers_t hdr, in bit<1> keeps) {
    Word() first;
    Word() second;
    Word() third;
    Word() fourth;

    apply {
        first.apply(PLACE, keeps, hdr.body.first);
        second.apply(PLACE, keeps, hdr.body.second);
        third.apply(PLACE, keeps, hdr.body.third);
        fourth.apply(PLACE, keeps, hdr.body.fourth);
    }
}

// Makes a request its own reply. A host knows no switch's address, so it comes from the controller's.
control Answer(inout headers_t hdr, in bit<8> step) {
    action reply(bit<8> op, bit<32> source) {
        hdr.message.op = op;
        hdr.ipv4.dst = hdr.ipv4.src;
        hdr.ipv4.src = source;
    }
    table replies { key = { step: exact; } actions = { reply; } size = 8; }

    apply { replies.apply(); }
}
