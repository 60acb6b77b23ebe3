//! The `netlr-bench` command, with the built-in protocols alone.

fn main() {
    netlr_bench::main(netlr_bench::Registry::new())
}
