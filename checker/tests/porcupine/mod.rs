//! Checks a history with Porcupine, an independent linearizability checker.

use netlr_checker::{INITIAL, Kind, NEVER, Operation};

#[derive(Clone)]
struct Register;

impl porcupine_rs::Model for Register {
    type State = u32;
    type Op = Operation;
    type Metadata = ();

    fn init() -> u32 {
        INITIAL
    }

    fn step(state: &u32, op: &Operation) -> (bool, u32) {
        match op.kind {
            Kind::Read => (op.value == *state, *state),
            Kind::Cas if op.expected != *state => (op.end == NEVER, *state),
            Kind::Write | Kind::Cas => (true, op.value),
        }
    }
}

pub fn linearizable(history: &[Operation]) -> bool {
    let convert = |op: &Operation| porcupine_rs::Operation::<Register> {
        client_id: None,
        call_time: op.start as i64,
        return_time: op.end.min(i64::MAX as u64) as i64,
        op: *op,
        metadata: None,
    };
    porcupine_rs::check_operations(&history.iter().map(convert).collect::<Vec<_>>())
}
