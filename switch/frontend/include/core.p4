// The P4-16 core library, as far as Tofino programs use it.
#ifndef NETLR_CORE_P4
#define NETLR_CORE_P4

error {
    NoError, PacketTooShort, NoMatch, StackOutOfBounds, HeaderTooShort, ParserTimeout,
    ParserInvalidArgument
}

match_kind { exact, ternary, lpm }

extern packet_in {
    void extract<T>(out T hdr);
    T lookahead<T>();
    void advance(in bit<32> sizeInBits);
}

extern packet_out {
    void emit<T>(in T hdr);
}

// The language's `value_set<T>(size) name;` reads as an instance.
extern value_set<T> { value_set(bit<32> size); }

extern bool static_assert(bool check);
extern void verify(in bool check, in error toSignal);

action NoAction() {}

#endif
