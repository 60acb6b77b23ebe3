//! BF Runtime's protobuf messages, declared by their field numbers. Only the messages and fields
//! that we use are here.

use prost::{Message, Oneof};

pub const WRITE: &str = "/bfrt_proto.BfRuntime/Write";
pub const READ: &str = "/bfrt_proto.BfRuntime/Read";
pub const SET_CONFIG: &str = "/bfrt_proto.BfRuntime/SetForwardingPipelineConfig";
pub const GET_CONFIG: &str = "/bfrt_proto.BfRuntime/GetForwardingPipelineConfig";
pub const STREAM: &str = "/bfrt_proto.BfRuntime/StreamChannel";

pub const INSERT: i32 = 1;
pub const MODIFY: i32 = 2;
pub const DELETE: i32 = 4;
pub const INSERT_OR_MODIFY: i32 = 5;

pub const BIND: i32 = 0;
pub const CONTINUE_ON_ERROR: i32 = 0;
pub const ALL_PIPES: u32 = 0xffff;

/// All pipes, directions and parsers of the one device.
pub const WHOLE_DEVICE: Target = Target {
    device: 0,
    pipe: ALL_PIPES,
    direction: 0xff,
    parser: 0xff,
};

/// Declares messages as `field: Type = (prost's attributes)`.
macro_rules! messages {
    ($($name:ident { $($field:ident: $type:ty = ($($how:tt)*),)* })*) => {$(
        #[derive(Clone, PartialEq, Message)]
        pub struct $name { $(#[prost($($how)*)] pub $field: $type,)* }
    )*};
}

messages! {
    Empty {}
    Target {
        device: u32 = (uint32, tag = "1"),
        pipe: u32 = (uint32, tag = "2"),
        direction: u32 = (uint32, tag = "3"),
        parser: u32 = (uint32, tag = "4"),
    }

    WriteRequest {
        target: Option<Target> = (message, optional, tag = "1"),
        client: u32 = (uint32, tag = "2"),
        updates: Vec<Update> = (message, repeated, tag = "3"),
        atomicity: i32 = (int32, tag = "4"),
        program: String = (string, tag = "5"),
    }
    Update {
        kind: i32 = (int32, tag = "1"),
        entity: Option<Entity> = (message, optional, tag = "2"),
    }
    ReadRequest {
        target: Option<Target> = (message, optional, tag = "1"),
        client: u32 = (uint32, tag = "2"),
        entities: Vec<Entity> = (message, repeated, tag = "3"),
        program: String = (string, tag = "4"),
    }
    ReadResponse {
        entities: Vec<Entity> = (message, repeated, tag = "1"),
    }
    Entity {
        item: Option<Item> = (oneof = "Item", tags = "1, 2, 3, 4"),
    }

    TableEntry {
        table: u32 = (uint32, tag = "1"),
        key: Option<Key> = (message, optional, tag = "2"),
        data: Option<Data> = (message, optional, tag = "3"),
        is_default: bool = (bool, tag = "4"),
        old_flags: Option<Flags> = (message, optional, tag = "5"),
        handle: Option<u32> = (uint32, optional, tag = "7"),
        target: Option<Target> = (message, optional, tag = "8"),
        flags: Option<Flags> = (message, optional, tag = "9"),
    }
    Flags {
        from_hardware: bool = (bool, tag = "1"),
        key_only: bool = (bool, tag = "2"),
    }
    Usage {
        table: u32 = (uint32, tag = "1"),
        entries: u32 = (uint32, tag = "2"),
    }
    Attribute {
        table: u32 = (uint32, tag = "1"),
        notify_of_ports: Option<Enable> = (message, optional, tag = "7"),
    }
    Enable {
        enable: bool = (bool, tag = "1"),
    }
    Operation {
        table: u32 = (uint32, tag = "1"),
        name: String = (string, tag = "2"),
    }

    Key {
        fields: Vec<KeyField> = (message, repeated, tag = "1"),
    }
    KeyField {
        id: u32 = (uint32, tag = "1"),
        pattern: Option<Pattern> = (oneof = "Pattern", tags = "2, 3, 4, 5"),
    }
    Exact {
        value: Vec<u8> = (bytes, tag = "1"),
    }
    Pair {
        first: Vec<u8> = (bytes, tag = "1"),
        second: Vec<u8> = (bytes, tag = "2"),
    }
    Prefix {
        value: Vec<u8> = (bytes, tag = "1"),
        length: u32 = (uint32, tag = "2"),
    }
    Data {
        action: u32 = (uint32, tag = "1"),
        fields: Vec<DataField> = (message, repeated, tag = "2"),
    }
    DataField {
        id: u32 = (uint32, tag = "1"),
        datum: Option<Datum> = (oneof = "Datum", tags = "2, 4, 5, 6, 8"),
    }
    Integers {
        values: Vec<u32> = (uint32, repeated, tag = "1"),
    }
    Booleans {
        values: Vec<bool> = (bool, repeated, tag = "1"),
    }

    GetConfig {
        device: u32 = (uint32, tag = "1"),
        client: u32 = (uint32, tag = "2"),
    }
    Configs {
        programs: Vec<Config> = (message, repeated, tag = "1"),
        fixed: Option<FixedConfig> = (message, optional, tag = "2"),
    }
    Config {
        program: String = (string, tag = "1"),
        schema: Vec<u8> = (bytes, tag = "2"),
    }
    FixedConfig {
        schema: Vec<u8> = (bytes, tag = "1"),
    }
    SetConfig {
        device: u32 = (uint32, tag = "1"),
        client: u32 = (uint32, tag = "2"),
        action: i32 = (int32, tag = "3"),
        programs: Vec<Config> = (message, repeated, tag = "6"),
    }

    StreamRequest {
        client: u32 = (uint32, tag = "1"),
        subscribe: Option<Subscribe> = (message, optional, tag = "2"),
    }
    Subscribe {
        device: u32 = (uint32, tag = "2"),
        wants: Option<Subscriptions> = (message, optional, tag = "3"),
        status: Option<RpcStatus> = (message, optional, tag = "4"),
    }
    Subscriptions {
        digests: bool = (bool, tag = "1"),
        ports: bool = (bool, tag = "3"),
    }
    StreamResponse {
        notification: Option<Notification> = (oneof = "Notification", tags = "1, 2, 4"),
    }
    Digests {
        digest: u32 = (uint32, tag = "1"),
        data: Vec<Data> = (message, repeated, tag = "3"),
        target: Option<Target> = (message, optional, tag = "4"),
    }
    PortChange {
        port: Option<TableEntry> = (message, optional, tag = "1"),
        up: bool = (bool, tag = "2"),
    }

    RpcStatus {
        code: i32 = (int32, tag = "1"),
        message: String = (string, tag = "2"),
        details: Vec<Any> = (message, repeated, tag = "3"),
    }
    Any {
        kind: String = (string, tag = "1"),
        value: Vec<u8> = (bytes, tag = "2"),
    }
    ItemStatus {
        code: i32 = (int32, tag = "1"),
        message: String = (string, tag = "2"),
    }
}

#[derive(Clone, PartialEq, Oneof)]
pub enum Item {
    #[prost(message, tag = "1")]
    Entry(TableEntry),
    #[prost(message, tag = "2")]
    Usage(Usage),
    #[prost(message, tag = "3")]
    Attribute(Attribute),
    #[prost(message, tag = "4")]
    Operation(Operation),
}

#[derive(Clone, PartialEq, Oneof)]
pub enum Pattern {
    #[prost(message, tag = "2")]
    Exact(Exact),
    #[prost(message, tag = "3")]
    Ternary(Pair),
    #[prost(message, tag = "4")]
    Lpm(Prefix),
    #[prost(message, tag = "5")]
    Range(Pair),
}

#[derive(Clone, PartialEq, Oneof)]
pub enum Datum {
    #[prost(bytes, tag = "2")]
    Bytes(Vec<u8>),
    #[prost(string, tag = "4")]
    Text(String),
    #[prost(message, tag = "5")]
    Integers(Integers),
    #[prost(message, tag = "6")]
    Booleans(Booleans),
    #[prost(bool, tag = "8")]
    Boolean(bool),
}

#[derive(Clone, PartialEq, Oneof)]
pub enum Notification {
    #[prost(message, tag = "1")]
    Subscribed(Subscribe),
    #[prost(message, tag = "2")]
    Digests(Digests),
    #[prost(message, tag = "4")]
    Port(PortChange),
}

impl From<Item> for Entity {
    fn from(item: Item) -> Self {
        Self { item: Some(item) }
    }
}
