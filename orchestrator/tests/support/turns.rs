//! Which tests may run at the same time.
//!
//! A trial in real time mostly waits, but it is invalid if it gets no core when it needs one. Any other
//! command needs only CPU, and can wait for that. So the two kinds run side by side, and the second at
//! the lowest priority.

use std::sync::{Condvar, Mutex};

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Need {
    Cpu,
    RealTime,
}

impl Need {
    pub fn of(arguments: &[&str]) -> Self {
        match arguments {
            ["run", rest @ ..] if rest.windows(2).any(|pair| pair == ["--testbed", "sim"]) => {
                Need::Cpu
            }
            ["run" | "doctor" | "clean" | "node" | "relay", ..] | ["p4", "serve", ..] => {
                Need::RealTime
            }
            _ => Need::Cpu,
        }
    }
}

/// The most turns that can be taken at once, for each need.
const MOST_AT_ONCE: usize = 2;

/// The number of turns that are taken, for each need.
static TAKEN: Mutex<[usize; 2]> = Mutex::new([0; 2]);
static RETURNED: Condvar = Condvar::new();

pub struct Turn {
    pub need: Need,
}

impl Turn {
    pub fn wait_for(need: Need) -> Self {
        let is_full = |taken: &mut [usize; 2]| taken[need as usize] >= MOST_AT_ONCE;
        let mut taken = RETURNED.wait_while(TAKEN.lock().unwrap(), is_full).unwrap();
        taken[need as usize] += 1;
        Self { need }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        TAKEN.lock().unwrap()[self.need as usize] -= 1;
        RETURNED.notify_all();
    }
}
