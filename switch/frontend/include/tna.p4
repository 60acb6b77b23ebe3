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
// The engine raises none of these.
const bit<16> PARSER_ERROR_CTR_RANGE = 0x4;
const bit<16> PARSER_ERROR_TIMEOUT_HW = 0x10;
const bit<16> PARSER_ERROR_SRC_EXT = 0x20;
const bit<16> PARSER_ERROR_DST_CONT = 0x40;
const bit<16> PARSER_ERROR_PHV_OWNER = 0x80;
const bit<16> PARSER_ERROR_MULTIWRITE = 0x100;
const bit<16> PARSER_ERROR_ARAM_MBE = 0x400;
const bit<16> PARSER_ERROR_FCS = 0x800;

match_kind { range, selector }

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
    bit<14> _gap3; bit<18> enq_tstamp;
    bit<5> _gap4; bit<19> deq_qdepth;
    bit<6> _gap5; bit<2> deq_congest_stat;
    bit<8> app_pool_congest_stat;
    bit<14> _gap6; bit<18> deq_timedelta;
    bit<16> egress_rid;
    bit<7> _gap7; @unsupported bit<1> egress_rid_first;
    bit<3> _gap8; QueueId_t egress_qid;
    bit<5> _gap9; @unsupported bit<3> egress_cos;
    bit<7> _gap10; bit<1> deflection_flag;
    bit<16> pkt_length;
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
    L1ExclusionId_t level1_exclusion_id;
    L2ExclusionId_t level2_exclusion_id;
    // No queue overflows, so no packet is deflected.
    bit<1> deflect_on_drop;
    @unsupported bit<1> copy_to_cpu;
    @unsupported bit<3> icos_for_copy_to_cpu;
}

struct ingress_intrinsic_metadata_for_deparser_t {
    bit<3> drop_ctl;
    @presence DigestType_t digest_type;
    @presence ResubmitType_t resubmit_type;
    @presence MirrorType_t mirror_type;
}

struct egress_intrinsic_metadata_for_deparser_t {
    bit<3> drop_ctl;
    @presence MirrorType_t mirror_type;
    @unsupported bit<1> coalesce_flush;
    @unsupported bit<7> coalesce_length;
}

struct egress_intrinsic_metadata_for_output_port_t {
    @unsupported bit<1> capture_tstamp_on_tx;
    @unsupported bit<1> update_delay_on_tx;
}

// ---- What the packet generator and the ports put in front of a frame. The engine has no generator.

header pktgen_timer_header_t {
    bit<3> _gap0; bit<2> pipe_id; bit<3> app_id; bit<8> _gap1; bit<16> batch_id; bit<16> packet_id;
}
header pktgen_port_down_header_t {
    bit<3> _gap0; bit<2> pipe_id; bit<3> app_id; bit<15> _gap1; PortId_t port_num; bit<16> packet_id;
}
header pktgen_recirc_header_t { bit<3> _gap0; bit<2> pipe_id; bit<3> app_id; bit<24> key; bit<16> packet_id; }
header ptp_metadata_t { bit<8> udp_cksum_byte_offset; bit<8> cf_byte_offset; bit<48> updated_cf; }

// ---- Externs. A program may pass arguments by name, so the parameters' names are the device's too.

extern Register<T, I> {
    Register(bit<32> size, @optional T initial_value);
    T read(in I index);
    void write(in I index, in T value);
}

extern DirectRegister<T> {
    DirectRegister(@optional T initial_value);
    T read();
    void write(in T value);
}

extern RegisterAction<T, I, U> {
    RegisterAction(Register<_, _> reg);
    U execute(in I index);
    abstract void apply(inout T value, @optional out U rv);
    @unsupported U execute_log();
}

extern DirectRegisterAction<T, U> {
    DirectRegisterAction(DirectRegister<T> reg);
    U execute();
    abstract void apply(inout T value, @optional out U rv);
}

extern RegisterParam<T> {
    RegisterParam(T initial_value);
    T read();
}

enum CounterType_t { PACKETS, BYTES, PACKETS_AND_BYTES }

extern Counter<W, I> {
    Counter(bit<32> size, CounterType_t type);
    void count(in I index, @optional in bit<32> adjust_byte_count);
}

extern DirectCounter<W> {
    DirectCounter(CounterType_t type);
    void count(@optional in bit<32> adjust_byte_count);
}

enum MeterType_t { PACKETS, BYTES }
enum bit<8> MeterColor_t { GREEN = 0, YELLOW = 1, RED = 3 }

extern Meter<I> {
    Meter(bit<32> size, MeterType_t type);
    Meter(bit<32> size, MeterType_t type, bit<8> red, bit<8> yellow, bit<8> green);
    bit<8> execute(in I index, in MeterColor_t color, @optional in bit<32> adjust_byte_count);
    bit<8> execute(in I index, @optional in bit<32> adjust_byte_count);
}

extern DirectMeter {
    DirectMeter(MeterType_t type);
    DirectMeter(MeterType_t type, bit<8> red, bit<8> yellow, bit<8> green);
    bit<8> execute(in MeterColor_t color, @optional in bit<32> adjust_byte_count);
    bit<8> execute(@optional in bit<32> adjust_byte_count);
}

enum HashAlgorithm_t { IDENTITY, RANDOM, XOR8, XOR16, XOR32, CRC8, CRC16, CRC32, CRC64, CUSTOM }

extern CRCPolynomial<T> { CRCPolynomial(T coeff, bool reversed, bool msb, bool extended, T init, T xor); }

extern Hash<W> {
    Hash(HashAlgorithm_t algo, @optional CRCPolynomial<_> poly);
    W get<D>(in D data);
}

extern Random<W> {
    Random();
    W get();
}

extern Checksum {
    Checksum();
    bit<16> update<T>(in T data, @optional in bool zeros_as_ones);
    void add<T>(in T data);
    void subtract<T>(in T data);
    void subtract_all_and_deposit<T>(out T residual);
    bit<16> get();
    bool verify();
}

extern ParserCounter {
    ParserCounter();
    void set<T>(in T value);
    @unsupported void set<T>(in T field, in bit<8> max, in bit<8> rotate, in bit<3> mask, in bit<8> add);
    void increment(in bit<8> value);
    void decrement(in bit<8> value);
    bool is_zero();
    bool is_negative();
}

extern ParserPriority {
    ParserPriority();
    void set(in bit<3> prio);
}

enum SelectorMode_t { FAIR, RESILIENT }

extern ActionProfile { ActionProfile(bit<32> size); }

extern ActionSelector {
    ActionSelector(ActionProfile action_profile, Hash<_> hash, SelectorMode_t mode,
                   bit<32> max_group_size, bit<32> num_groups);
    @unsupported ActionSelector(ActionProfile action_profile, Hash<_> hash, SelectorMode_t mode,
                                Register<_, _> reg, bit<32> max_group_size, bit<32> num_groups);
    @unsupported ActionSelector(bit<32> size, Hash<_> hash, SelectorMode_t mode, @optional Register<_, _> reg);
}

extern Alpm {
    Alpm(@optional bit<32> number_partitions, @optional bit<32> subtrees_per_partition,
         @optional bit<32> atcam_subset_width, @optional bit<32> shift_granularity);
}

extern Mirror {
    Mirror(@optional MirrorType_t mirror_type);
    void emit<T>(in MirrorId_t session_id, @optional in T hdr);
}

extern Resubmit {
    Resubmit(@optional ResubmitType_t resubmit_type);
    void emit<T>(@optional in T hdr);
}

extern Digest<T> {
    Digest(@optional DigestType_t digest_type);
    void pack(in T data);
}

extern T min<T>(in T t1, in T t2);
extern T max<T>(in T t1, in T t2);
extern void funnel_shift_right<T>(inout T dst, in T src1, in T src2, int shift_amount);
extern void invalidate<T>(in T field);
extern bool is_validated<T>(in T field);
extern T port_metadata_unpack<T>(packet_in pkt);
extern bit<32> sizeInBits<H>(in H h);
extern bit<32> sizeInBytes<H>(in H h);

@unsupported extern Atcam {}
@unsupported extern DirectLpf {}
@unsupported extern DirectWred {}
@unsupported extern EgressParsers {}
@unsupported extern IngressParsers {}
@unsupported extern Lpf {}
@unsupported extern MathUnit {}
@unsupported extern MathOp_t {}
@unsupported extern MultiParserPipeline {}
@unsupported extern MultiParserSwitch {}
@unsupported extern SelectorAction {}
@unsupported extern Wred {}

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

package Switch(
    Pipeline<_, _, _, _> pipe0, @optional Pipeline<_, _, _, _> pipe1,
    @optional Pipeline<_, _, _, _> pipe2, @optional Pipeline<_, _, _, _> pipe3);

#endif
