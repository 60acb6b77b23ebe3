//! Catches a panic in simulated code, so that it becomes a finding and does not end the command.

use std::backtrace::{Backtrace, BacktraceStatus};
use std::cell::{Cell, RefCell};
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

thread_local! {
    static IS_CATCHING: Cell<bool> = const { Cell::new(false) };
    static MESSAGE: RefCell<String> = const { RefCell::new(String::new()) };
}

/// Runs `work`. If that panics, returns the panic's place and message, and prints nothing.
pub(crate) fn catch_panic<T>(work: impl FnOnce() -> T) -> Result<T, String> {
    static HOOK: Once = Once::new();
    HOOK.call_once(install_hook);

    IS_CATCHING.set(true);
    // Unwinding is safe here, because the caller uses nothing that a panic may have left half
    // changed.
    let result = panic::catch_unwind(AssertUnwindSafe(work));
    IS_CATCHING.set(false);
    result.map_err(|_| MESSAGE.take())
}

/// Installs a panic hook, because only a hook learns where a panic happened. Panics outside
/// [`catch_panic`] go on to the previous hook.
fn install_hook() {
    let previous = panic::take_hook();
    panic::set_hook(Box::new(move |info| {
        if !IS_CATCHING.get() {
            return previous(info);
        }
        let backtrace = Backtrace::capture();
        let mut message = info.to_string().replacen('\n', " ", 1);
        if backtrace.status() == BacktraceStatus::Captured {
            message += &format!("\n{backtrace}");
        }
        MESSAGE.set(message);
    }));
}
