// Tofino 1's native architecture, for the software switch.
//
// Names and widths are the device's, so that one source serves both. `@unsupported` marks what the
// engine does not model: a program that uses it is refused. `@presence` marks a field whose
// assignment, whatever the value, is what the hardware acts on.
#ifndef NETLR_TNA_P4
#define NETLR_TNA_P4

#include <core.p4>

typedef bit<9> PortId_t;
typedef bit<16> MulticastGroupId_t;
typedef bit<16> ReplicationId_t;
typedef bit<16> L1ExclusionId_t;
typedef bit<9> L2ExclusionId_t;
typedef bit<5> QueueId_t;
typedef bit<10> MirrorId_t;
typedef bit<3> MirrorType_t;
typedef bit<3> ResubmitType_t;
typedef bit<3> DigestType_t;
typedef error ParserError_t;

const bit<32> PORT_METADATA_SIZE = 64;
const bit<16> PARSER_ERROR_OK = 0;
const bit<16> PARSER_ERROR_NO_MATCH = 1;
const bit<16> PARSER_ERROR_PARTIAL_HDR = 2;
const bit<16> PARSER_ERROR_TIMEOUT_USER = 8;

match_kind { range }

// ---- Intrinsic metadata. The two headers arrive in front of each packet.

header ingress_intrinsic_metadata_t {
    bit<1> resubmit_flag; bit<1> _gap0; bit<2> packet_version; bit<3> _gap1;
    PortId_t ingress_port;
    bit<48> ingress_mac_tstamp;
}

// The engine has no queues, so every depth and delay here reads as 0.
header egress_intrinsic_metadata_t {
    bit<7> _gap0; PortId_t egress_port;
    bit<5> _gap1; bit<19> enq_qdepth;
    bit<6> _gap2; bit<2> enq_congest_stat;
    bit<14> _gap3; @unsupported bit<18> enq_tstamp;
    bit<5> _gap4; bit<19> deq_qdepth;
    bit<6> _gap5; bit<2> deq_congest_stat;
    bit<8> app_pool_congest_stat;
    bit<14> _gap6; bit<18> deq_timedelta;
    bit<16> egress_rid;
    bit<7> _gap7; @unsupported bit<1> egress_rid_first;
    bit<3> _gap8; @unsupported QueueId_t egress_qid;
    bit<5> _gap9; @unsupported bit<3> egress_cos;
    bit<7> _gap10; bit<1> deflection_flag;
    @unsupported bit<16> pkt_length;
}

struct ingress_intrinsic_metadata_from_parser_t {
    bit<48> global_tstamp; bit<32> global_ver; bit<16> parser_err;
}
struct egress_intrinsic_metadata_from_parser_t {
    bit<48> global_tstamp; bit<32> global_ver; bit<16> parser_err;
}

struct ingress_intrinsic_metadata_for_tm_t {
    @presence PortId_t ucast_egress_port;
    @presence MulticastGroupId_t mcast_grp_a;
    @presence MulticastGroupId_t mcast_grp_b;
    bit<1> bypass_egress;
    bit<16> rid;
    // These choose among queues and equal paths, of which the engine has one.
    QueueId_t qid;
    bit<3> ingress_cos;
    bit<2> packet_color;
    bit<1> disable_ucast_cutthru;
    bit<1> enable_mcast_cutthru;
    bit<13> level1_mcast_hash;
    bit<13> level2_mcast_hash;
    @unsupported L1ExclusionId_t level1_exclusion_id;
    @unsupported L2ExclusionId_t level2_exclusion_id;
    @unsupported bit<1> deflect_on_drop;
    @unsupported bit<1> copy_to_cpu;
    @unsupported bit<3> icos_for_copy_to_cpu;
}

struct ingress_intrinsic_metadata_for_deparser_t {
    bit<3> drop_ctl;
    @unsupported DigestType_t digest_type;
    @unsupported ResubmitType_t resubmit_type;
    @unsupported MirrorType_t mirror_type;
}

struct egress_intrinsic_metadata_for_deparser_t {
    bit<3> drop_ctl;
    @unsupported MirrorType_t mirror_type;
    @unsupported bit<1> coalesce_flush;
    @unsupported bit<7> coalesce_length;
}

struct egress_intrinsic_metadata_for_output_port_t {
    @unsupported bit<1> capture_tstamp_on_tx;
    @unsupported bit<1> update_delay_on_tx;
}

// ---- Externs

extern Register<T, I> {
    Register(bit<32> size, @optional T initial_value);
    T read(in I index);
    void write(in I index, in T value);
}

extern RegisterAction<T, I, U> {
    RegisterAction(Register<_, _> reg);
    U execute(in I index);
    abstract void apply(inout T value, @optional out U result);
}

enum CounterType_t { PACKETS, BYTES, PACKETS_AND_BYTES }

extern Counter<W, I> {
    Counter(bit<32> size, CounterType_t kind);
    void count(in I index, @optional in bit<32> adjust_byte_count);
}

enum HashAlgorithm_t { IDENTITY, CRC8, CRC16, CRC32, CRC64, RANDOM, XOR8, XOR16, XOR32, CUSTOM }

extern Hash<W> {
    Hash(HashAlgorithm_t algorithm);
    W get<D>(in D data);
}

extern Checksum {
    Checksum();
    bit<16> update<T>(in T data, @optional in bool zeros_as_ones);
    @unsupported void add<T>(in T data);
    @unsupported void subtract<T>(in T data);
    @unsupported void subtract_all_and_deposit<T>(out T residual);
    @unsupported bit<16> get();
    @unsupported bool verify();
}

extern T min<T>(in T a, in T b);
extern T max<T>(in T a, in T b);

@unsupported extern ActionProfile {}
@unsupported extern ActionSelector {}
@unsupported extern Alpm {}
@unsupported extern Atcam {}
@unsupported extern CRCPolynomial {}
@unsupported extern Digest {}
@unsupported extern DirectCounter {}
@unsupported extern DirectLpf {}
@unsupported extern DirectMeter {}
@unsupported extern DirectRegister {}
@unsupported extern DirectRegisterAction {}
@unsupported extern DirectWred {}
@unsupported extern Lpf {}
@unsupported extern MathUnit {}
@unsupported extern MathOp_t {}
@unsupported extern Meter {}
@unsupported extern MeterColor_t {}
@unsupported extern MeterType_t {}
@unsupported extern Mirror {}
@unsupported extern MultiParserPipeline {}
@unsupported extern MultiParserSwitch {}
@unsupported extern ParserCounter {}
@unsupported extern ParserPriority {}
@unsupported extern Random {}
@unsupported extern RegisterParam {}
@unsupported extern Resubmit {}
@unsupported extern SelectorAction {}
@unsupported extern SelectorMode_t {}
@unsupported extern Wred {}
@unsupported extern funnel_shift_right {}
@unsupported extern invalidate {}
@unsupported extern is_validated {}
@unsupported extern pktgen_port_down_header_t {}
@unsupported extern pktgen_recirc_header_t {}
@unsupported extern pktgen_timer_header_t {}
@unsupported extern ptp_metadata_t {}
@unsupported extern port_metadata_unpack {}
@unsupported extern sizeInBits {}
@unsupported extern sizeInBytes {}

// ---- The six blocks of a pipeline

parser IngressParserT<H, M>(
    packet_in pkt, out H hdr, out M md,
    @optional out ingress_intrinsic_metadata_t intrinsic,
    @optional out ingress_intrinsic_metadata_for_tm_t for_tm,
    @optional out ingress_intrinsic_metadata_from_parser_t from_parser);

control IngressT<H, M>(
    inout H hdr, inout M md,
    @optional in ingress_intrinsic_metadata_t intrinsic,
    @optional in ingress_intrinsic_metadata_from_parser_t from_parser,
    @optional inout ingress_intrinsic_metadata_for_deparser_t for_deparser,
    @optional inout ingress_intrinsic_metadata_for_tm_t for_tm);

control IngressDeparserT<H, M>(
    packet_out pkt, inout H hdr, in M md,
    @optional in ingress_intrinsic_metadata_for_deparser_t for_deparser,
    @optional in ingress_intrinsic_metadata_t intrinsic);

parser EgressParserT<H, M>(
    packet_in pkt, out H hdr, out M md,
    @optional out egress_intrinsic_metadata_t intrinsic,
    @optional out egress_intrinsic_metadata_from_parser_t from_parser,
    @optional out egress_intrinsic_metadata_for_deparser_t for_deparser);

control EgressT<H, M>(
    inout H hdr, inout M md,
    @optional in egress_intrinsic_metadata_t intrinsic,
    @optional in egress_intrinsic_metadata_from_parser_t from_parser,
    @optional inout egress_intrinsic_metadata_for_deparser_t for_deparser,
    @optional inout egress_intrinsic_metadata_for_output_port_t for_port);

control EgressDeparserT<H, M>(
    packet_out pkt, inout H hdr, in M md,
    @optional in egress_intrinsic_metadata_for_deparser_t for_deparser,
    @optional in egress_intrinsic_metadata_t intrinsic,
    @optional in egress_intrinsic_metadata_from_parser_t from_parser);

package Pipeline<IH, IM, EH, EM>(
    IngressParserT<IH, IM> ingress_parser,
    IngressT<IH, IM> ingress,
    IngressDeparserT<IH, IM> ingress_deparser,
    EgressParserT<EH, EM> egress_parser,
    EgressT<EH, EM> egress,
    EgressDeparserT<EH, EM> egress_deparser);

package Switch(Pipeline<_, _, _, _> pipe0);

#endif
