//! The macro that builds a P4 program into the binary.

/// Makes a [`Program`](netlr_api::Program) of a file in `switch/programs`.
macro_rules! program {
    ($name:literal) => {
        netlr_api::Program {
            name: $name,
            text: include_str!(concat!(
                env!("CARGO_MANIFEST_DIR"),
                "/../switch/programs/",
                $name
            )),
        }
    };
}
pub(crate) use program;
