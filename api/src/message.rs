//! Messages as types with named fields.
//!
//! A P4 program sees one header layout for all messages. The macros here give each message its own
//! names for the header's fields, and leave the bytes as they are.

/// The time that a message costs a replica with an emulated capacity, both to receive and to send.
///
/// The cost classes decide the protocol's throughput in `sim`. A message whose number grows with
/// the load must be a `Read` or a `Write`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum CostClass {
    /// Half the time of a read: receiving and answering one takes the whole.
    Read,
    /// Half the time of a write.
    Write,
    /// No time, for upkeep that does not grow with the load. It still waits its turn in the queue.
    Free,
    /// No time and no wait, as on a thread of its own, so that overload never looks like failure.
    Heartbeat,
}

/// One of a protocol's own messages. [`messages!`](crate::messages) makes these.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MessageSpec {
    #[doc(hidden)]
    pub name: &'static str,
    #[doc(hidden)]
    pub op: u8,
    #[doc(hidden)]
    pub cost: CostClass,
}

/// Declares a protocol's own messages, each with its `op`, its [`CostClass`] and its fields.
///
/// An `op` is from 16 to 255. Each message becomes a struct, as with
/// [`header_fields!`](crate::header_fields). The constant lists them for
/// [`Protocol::messages`](crate::Protocol::messages). To send a message that is not listed there is
/// a failed assertion.
///
/// ```
/// # use netlr_api::messages;
/// messages! {
///     const MESSAGES = [
///         /// The primary's copy of a write. The body is the value.
///         Prepare(op = 16, cost = Write) {
///             key: u32 = key,
///             position: u32 = seq,
///         },
///         /// A backup has all writes up to `position`.
///         Prepared(op = 17, cost = Write) {
///             position: u32 = seq,
///         },
///     ];
/// }
///
/// let header = Prepare { key: 7, position: 1 }.header();
/// assert_eq!(header.op, Prepare::OP);
/// assert_eq!(Prepare::read(&header).position, 1);
/// assert_eq!(MESSAGES.len(), 2);
/// ```
#[macro_export]
macro_rules! messages {
    (
        $(#[$list_doc:meta])*
        $visibility:vis const $list:ident = [$(
            $(#[$doc:meta])*
            $name:ident(op = $op:expr, cost = $cost:ident) { $($fields:tt)* }
        ),* $(,)?];
    ) => {
        $(#[$list_doc])*
        $visibility const $list: &[$crate::MessageSpec] = &[$(
            $crate::MessageSpec {
                name: stringify!($name),
                op: $op,
                cost: $crate::CostClass::$cost,
            }
        ),*];

        $($crate::header_fields! {
            $(#[$doc])*
            $visibility struct $name(op = $op) { $($fields)* }
        })*
    };
    ($($other:tt)*) => {
        compile_error!(
            "write `const NAME = [..];`, with each message as `Name(op = 16, cost = Write) { fields }`"
        );
    };
}

/// Declares a struct whose fields are kept in those of a [`Header`](crate::wire::Header).
///
/// Use it for what a protocol adds to a standard message, such as a position in a reply. A field is
/// written `name: type = header_field`, with that header field's type: `u32`, `u16` or `u8`. A flag
/// is written `name: bool = flags & MASK`. With `(op = N)` after its name, the struct also sets the
/// header's `op`, and has the constant `OP`.
///
/// The struct gets three methods:
///
/// - `read(&header)` takes the fields out of a header.
/// - `header()` makes a header with these fields, and with 0 in all others.
/// - `over(&header)` writes these fields over a copy of another header. So a message can carry a
///   client's request along, or answer another message.
///
/// ```
/// # use netlr_api::{header_fields, wire::{self, Header}};
/// header_fields! {
///     /// What a replica adds to its reply.
///     struct Logged {
///         position: u32 = slot,
///         is_leader: bool = flags & 16,
///     }
/// }
///
/// let request = Header { key: 7.into(), ..Header::new(wire::WRITE) };
/// let reply = Logged { position: 3, is_leader: true }.over(&request.with_op(wire::WRITE_REPLY));
/// assert_eq!(reply.key.get(), 7);
/// assert!(Logged::read(&reply).is_leader);
/// ```
///
/// Two names for the same field are refused:
///
/// ```compile_fail
/// # use netlr_api::header_fields;
/// header_fields! {
///     struct Range {
///         first: u32 = seq,
///         last: u32 = seq,
///     }
/// }
/// ```
#[macro_export]
macro_rules! header_fields {
    (
        $(#[$doc:meta])*
        $visibility:vis struct $name:ident $((op = $op:expr))? {$(
            $(#[$field_doc:meta])*
            $field:ident: $type:ty = $place:ident $(& $mask:expr)?
        ),* $(,)?}
    ) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq)]
        #[allow(dead_code, reason = "a field may be read by the switch alone")]
        $visibility struct $name {$(
            $(#[$field_doc])*
            pub $field: $type,
        )*}

        const _: () = assert!(
            $crate::wire::are_disjoint(&[$(
                (
                    ::std::mem::offset_of!($crate::wire::Header, $place),
                    u8::MAX $(& $mask)?,
                )
            ),*]),
            concat!("two fields of `", stringify!($name), "` are kept in the same place")
        );

        #[allow(dead_code, unused_mut, unused_variables, reason = "few messages need all of these")]
        impl $name {
            $(
                /// The `op` of this message's header.
                pub const OP: u8 = $op;
            )?

            /// Takes the fields out of a header.
            #[inline]
            pub fn read(header: &$crate::wire::Header) -> Self {
                Self { $($field: $crate::header_fields!(@read header.$place $(& $mask)?),)* }
            }

            /// Makes a header with these fields, and with 0 in all others.
            #[inline]
            pub fn header(&self) -> $crate::wire::Header {
                self.over(&$crate::wire::Header::default())
            }

            /// Writes these fields over a copy of another header.
            #[inline]
            pub fn over(&self, base: &$crate::wire::Header) -> $crate::wire::Header {
                let mut header = *base;
                $(header.op = $op;)?
                $($crate::header_fields!(@write header.$place $(& $mask)?, self.$field);)*
                header
            }
        }
    };
    (@read $header:ident.$place:ident) => { $header.$place.into() };
    (@read $header:ident.$place:ident & $mask:expr) => { $header.$place & $mask != 0 };
    (@write $header:ident.$place:ident, $value:expr) => { $header.$place = $value.into() };
    (@write $header:ident.$place:ident & $mask:expr, $value:expr) => {
        $header.$place = $header.$place & !$mask | if $value { $mask } else { 0 }
    };
}
