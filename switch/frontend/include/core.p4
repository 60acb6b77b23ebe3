// The P4-16 core library, as far as Tofino programs use it.
#ifndef NETLR_CORE_P4
#define NETLR_CORE_P4

error {
    NoError, PacketTooShort, NoMatch, StackOutOfBounds, HeaderTooShort, ParserTimeout,
    ParserInvalidArgument
}

match_kind { exact, ternary, lpm }

extern packet_in {
    void extract<T>(out T target);
    T lookahead<T>();
    void advance(in bit<32> bits);
}

extern packet_out {
    void emit<T>(in T data);
}

@unsupported extern static_assert {}
@unsupported extern verify {}

action NoAction() {}

#endif
