//! How soon the explorer answers, while a solver runs.

use std::time::{Duration, Instant};

use longpole::dev::Explorer;

use crate::Program;

const KEYS: &str = "jjjnnn\nllhoojjo]]]]]]]w+--+U";
const SEARCH_TIME: Duration = Duration::from_millis(700);

pub fn run<'a>(programs: impl Iterator<Item = &'a Program>) {
    println!(
        "| Program | Key to frame, median ms | Worst ms | Toggle to cancelled search, worst ms |\n|---|--:|--:|--:|"
    );
    let milliseconds = |start: Instant| start.elapsed().as_secs_f64() * 1e3;
    for program in programs {
        let mut explorer = Explorer::with_costs(&program.input, program.costs.clone(), (160, 50));
        let loading = Instant::now();
        while explorer.searches().is_empty() && loading.elapsed() < Duration::from_secs(60) {
            explorer.frame();
        }
        let (mut frames, mut cancelled) = (Vec::new(), None::<f64>);
        // Never all on, for that search is kept running as the baseline.
        for toggle in "a116".chars() {
            let start = Instant::now();
            while start.elapsed() < SEARCH_TIME {
                for key in KEYS.chars() {
                    let pressed = Instant::now();
                    explorer.press(key);
                    explorer.frame();
                    frames.push(milliseconds(pressed));
                    std::thread::sleep(Duration::from_millis(5));
                }
            }
            let (last, pressed) = (explorer.searches().len().saturating_sub(1), Instant::now());
            let was_running = explorer.searches().get(last) == Some(&true);
            explorer.press(toggle);
            while explorer.searches().get(last) == Some(&true) {
                std::thread::sleep(Duration::from_millis(2));
                explorer.frame();
            }
            cancelled = if was_running {
                Some(cancelled.unwrap_or(0.0).max(milliseconds(pressed)))
            } else {
                cancelled
            };
        }
        frames.sort_by(f64::total_cmp);
        let cancelled = cancelled.map_or("none was running".into(), |worst| format!("{worst:.0}"));
        println!(
            "| {} | {:.1} | {:.1} | {cancelled} |",
            program.name,
            frames[frames.len() / 2],
            frames[frames.len() - 1]
        );
    }
}
