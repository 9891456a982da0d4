//! The threads that do the slow work, and what they report.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use crossbeam_channel::Sender;

use super::exploration::Opened;
use super::layout::Diagram;
use super::regions::Item;
use super::view::{View, graph_of};
use crate::analysis::Options;
use crate::analysis::{self, Deadlines, Prepared, Solution};
use crate::base::error::Result;
use crate::base::limits;
use crate::base::stop::Stop;
use crate::graph::NodeId;
use crate::search::{Event, Plan};
use crate::survey::{self, Survey};

const WATCH_INTERVAL: Duration = Duration::from_millis(400);

/// Each but the last three carries the number of the job that sends it.
pub enum Message {
    Stage(u64, String),
    Loaded(u64, Box<Result<Opened>>),
    Search(u64, Event),
    Finished(u64, Box<Solution>),
    LaidOut(u64, Diagram),
    Surveying(u64, survey::Event),
    Surveyed(u64, Box<Result<Survey>>),
    /// A file that the function on show depends on.
    Changed,
    /// The image of the survey, or its project file.
    ProjectChanged,
    Quit,
}

#[derive(Clone)]
pub struct Workers {
    pub sender: Sender<Message>,
    /// Stops every job.
    pub stop: Stop,
    jobs: Arc<std::sync::atomic::AtomicU64>,
}

/// A running job, which is cancelled when dropped.
pub struct Job {
    pub id: u64,
    pub stop: Stop,
    thread: std::thread::Thread,
}

impl Drop for Job {
    fn drop(&mut self) {
        self.stop.cancel();
        self.thread.unpark();
    }
}

impl Workers {
    pub fn new(sender: Sender<Message>) -> Self {
        Self { sender, stop: Stop::default(), jobs: Arc::default() }
    }

    fn spawn(
        &self,
        work: impl FnOnce(u64, &Stop, &(dyn Fn(Message) + Sync)) + Send + 'static,
    ) -> Job {
        let (id, stop) =
            (self.jobs.fetch_add(1, std::sync::atomic::Ordering::Relaxed), self.stop.child());
        let (own, sender) = (stop.clone(), self.sender.clone());
        let started = limits::deep_thread()
            .spawn(move || work(id, &own, &|message| _ = sender.send(message)));
        Job { id, stop, thread: started.expect("the system starts a thread").thread().clone() }
    }

    pub fn load(&self, options: Options) -> Job {
        self.spawn(move |id, stop, send| {
            let prepared =
                analysis::prepare(&options, &Deadlines::new(options.timeout, stop), &|stage| {
                    send(Message::Stage(id, stage.into()))
                });
            send(Message::Loaded(
                id,
                Box::new(prepared.map(|prepared| Opened::new(Arc::new(prepared), stop))),
            ));
        })
    }

    pub fn survey(&self, request: survey::Request) -> Job {
        self.spawn(move |id, stop, send| {
            let survey = survey::run(&request, stop, &|event| send(Message::Surveying(id, event)));
            send(Message::Surveyed(id, Box::new(survey)));
        })
    }

    /// `conditions` force or forbid nodes.
    pub fn search(
        &self,
        prepared: Arc<Prepared>,
        conditions: Vec<(NodeId, bool)>,
        plan: impl FnOnce() -> Plan + Send + 'static,
    ) -> Job {
        self.spawn(move |id, stop, send| {
            let mut problem = prepared.problem();
            conditions.iter().for_each(|&(node, visited)| problem.require(node, visited));
            let (sender, events) = crossbeam_channel::unbounded();
            let solution = std::thread::scope(|scope| {
                scope.spawn(|| events.iter().for_each(|event| send(Message::Search(id, event))));
                prepared.solve(
                    &problem,
                    plan(),
                    &stop.after(prepared.options.timeout),
                    Some(sender),
                )
            });
            send(Message::Finished(id, Box::new(solution)));
        })
    }

    pub fn lay_out(&self, view: &View, items: Vec<Item>) -> Job {
        let (prepared, regions, summary, zoom) =
            (Arc::clone(&view.prepared), Arc::clone(&view.regions), view.summary, view.zoom);
        self.spawn(move |id, _, send| {
            send(Message::LaidOut(
                id,
                Diagram::new(graph_of(&prepared, summary), &regions, &items, zoom),
            ))
        })
    }

    /// Reports each change to any of `files`. Looking twice a second also sees editors that
    /// replace a file, and mounts that send no notice.
    pub fn watch(&self, files: Vec<PathBuf>, message: fn() -> Message) -> Job {
        let look = move || {
            files
                .iter()
                .map(|file| {
                    file.metadata().and_then(|found| Ok((found.modified()?, found.len()))).ok()
                })
                .collect::<Vec<_>>()
        };
        let mut seen = look();
        self.spawn(move |_, stop, send| {
            while !seen.is_empty() && !stop.is_set() {
                std::thread::park_timeout(WATCH_INTERVAL);
                if std::mem::replace(&mut seen, look()) != seen {
                    send(message());
                }
            }
        })
    }
}
