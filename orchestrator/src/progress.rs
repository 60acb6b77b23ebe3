//! Shows progress and the time left on standard error.

use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};

const REDRAW: Duration = Duration::from_millis(500);
/// When there is no terminal for a bar, a line is printed at least this often.
const QUIET: Duration = Duration::from_secs(10);

/// Prints a line on standard error. Unlike `eprintln!`, this does not panic on a closed pipe.
pub fn say(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

pub fn show_seconds(seconds: f64) -> String {
    match seconds.ceil() as u64 {
        whole @ ..60 => format!("{whole} s"),
        whole @ ..3600 => format!("{} min {} s", whole / 60, whole % 60),
        whole => format!("{} h {} min", whole / 3600, whole % 3600 / 60),
    }
}

/// A progress bar, which a thread of its own draws until this is dropped.
pub struct Progress {
    steps: Option<Sender<Step>>,
    drawing: Option<thread::JoinHandle<()>>,
}

/// Work that has been done since the last step, and perhaps a line to print.
struct Step {
    work: f64,
    line: Option<String>,
}

/// Draws the bar until the sender of `steps` is dropped.
fn draw(name: &str, total: f64, mut expected: Option<f64>, steps: &Receiver<Step>) {
    let style =
        ProgressStyle::with_template("{prefix} {wide_bar} {msg}").expect("the template is valid");
    let bar = ProgressBar::new(1000)
        .with_style(style)
        .with_prefix(name.to_owned());
    let start = Instant::now();
    let mut last_printed = Instant::now();
    let mut done = 0.0;
    loop {
        let line = match steps.recv_timeout(REDRAW) {
            Ok(Step { work, line }) => {
                done += work;
                if work > 0.0 {
                    expected = Some(start.elapsed().as_secs_f64() * total / done);
                }
                line
            }
            Err(RecvTimeoutError::Timeout) => None,
            Err(RecvTimeoutError::Disconnected) => return bar.finish_and_clear(),
        };
        let elapsed = start.elapsed().as_secs_f64();
        let left = match expected {
            Some(expected) => format!("{} left", show_seconds((expected - elapsed).max(0.0))),
            None => "starting".into(),
        };
        let share = expected.map_or(0.0, |expected| (elapsed / expected).min(1.0));
        bar.set_position((1000.0 * share) as u64);
        bar.set_message(left.clone());
        match line {
            Some(line) if !bar.is_hidden() => bar.println(line),
            Some(line) if done < total * 0.999_999 => say(&format!("{line} ({left})")),
            Some(line) => say(&line),
            None if bar.is_hidden() && last_printed.elapsed() >= QUIET => {
                say(&format!("{name}: {left}"))
            }
            None => continue,
        }
        last_printed = Instant::now();
    }
}

impl Progress {
    /// Starts a bar for `total` work, in any unit. `expected` is the estimated time in seconds,
    /// which is used until some work has been done.
    pub fn start(name: &str, total: f64, expected: Option<f64>) -> Self {
        let (steps, received) = mpsc::channel();
        let name = name.to_owned();
        let drawing = thread::spawn(move || draw(&name, total, expected, &received));
        Self {
            steps: Some(steps),
            drawing: Some(drawing),
        }
    }

    pub fn advance(&self, work: f64, line: Option<String>) {
        // The send cannot fail, because the drawing thread runs until `self` is dropped.
        if let Some(steps) = &self.steps {
            let _ = steps.send(Step { work, line });
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.steps = None;
        if let Some(drawing) = self.drawing.take() {
            let _ = drawing.join();
        }
    }
}
