//! Has the hosts look into text files, so that none passes through the driver.

use super::driver::Driver;
use super::protocol::{Reply, Request};
use crate::error::Result;
use crate::table::{DetectTask, OnThreads, Survey, SurveyTask, Surveyor, TextFile};
use crate::topology::ProcessId;

/// Tasks, each with its position among all, by the process that does them.
struct AssignedTasks<T> {
    remote: Vec<Vec<(usize, T)>>,
    /// Those that the driver does itself.
    local: Vec<(usize, T)>,
}

impl<T> AssignedTasks<T> {
    fn new(processes: usize, tasks: impl Iterator<Item = (Option<ProcessId>, T)>) -> Self {
        let mut assigned = Self { remote: (0..processes).map(|_| Vec::new()).collect(), local: Vec::new() };
        for (position, (process, task)) in tasks.enumerate() {
            process.map_or(&mut assigned.local, |process| &mut assigned.remote[process]).push((position, task));
        }
        assigned
    }
}

impl Driver {
    /// The answers to all the tasks, in order.
    fn answers<T, A>(
        &self,
        assigned: AssignedTasks<T>,
        request: fn(Vec<T>) -> Request,
        answers_in: fn(Reply) -> Option<Vec<A>>,
        locally: impl FnOnce(&[T]) -> Result<Vec<A>>,
    ) -> Result<Vec<A>> {
        let mut positions = Vec::new();
        for (process, own) in ProcessId::first(self.processes()).zip(assigned.remote) {
            let (own_positions, tasks): (Vec<usize>, Vec<T>) = own.into_iter().unzip();
            positions.push(own_positions);
            if !tasks.is_empty() {
                self.request(process, &request(tasks))?;
            }
        }
        let (local_positions, tasks): (Vec<usize>, Vec<T>) = assigned.local.into_iter().unzip();
        let mut answers: Vec<(usize, A)> = local_positions.into_iter().zip(locally(&tasks)?).collect();
        self.await_replies(positions.iter().filter(|own| !own.is_empty()).count(), |process, reply| {
            let Some(given) = answers_in(reply) else { return Ok(false) };
            answers.extend(positions[process].iter().copied().zip(given));
            Ok(true)
        })?;
        answers.sort_by_key(|(position, _)| *position);
        Ok(answers.into_iter().map(|(_, answer)| answer).collect())
    }

    /// The process that has the least to convert so far.
    fn home_for(&self, bytes: u64) -> ProcessId {
        let mut converted = self.converted_bytes.borrow_mut();
        let home = ProcessId::first(converted.len()).min_by_key(|&process| converted[process]).unwrap_or_default();
        converted[home] += bytes;
        home
    }
}

impl Surveyor for Driver {
    /// Only the ends of a plain file are read for this, which the driver does itself.
    fn detect(&self, tasks: &[DetectTask]) -> Result<Vec<Result<TextFile>>> {
        let mut tasks = tasks.to_vec();
        for task in tasks.iter_mut().filter(|task| task.needs_home()) {
            task.home = Some(self.home_for(task.file.length));
        }
        let assigned = AssignedTasks::new(self.processes(), tasks.into_iter().map(|task| (task.process(), task)));
        let answers_in = |reply| if let Reply::Detected(texts) = reply { Some(texts) } else { None };
        self.answers(assigned, Request::Detect, answers_in, |tasks| OnThreads(self.processes()).detect(tasks))
    }

    fn survey(&self, tasks: &[SurveyTask]) -> Result<Vec<Survey>> {
        let placed = tasks.iter().enumerate().map(|(turn, task)| {
            let mut task = task.clone();
            if !task.file().is_on_disk() {
                return (None, task);
            }
            if let SurveyTask::Unpack(blocks) = &mut task {
                blocks.home = Some(self.home_for(blocks.bytes()));
            }
            (Some(task.home().unwrap_or(ProcessId(turn % self.processes()))), task)
        });
        let assigned = AssignedTasks::new(self.processes(), placed);
        let answers_in = |reply| if let Reply::Surveyed(surveys) = reply { Some(surveys) } else { None };
        let request = |tasks| Request::Survey(SurveyTask::for_host(tasks));
        self.answers(assigned, request, answers_in, |tasks| OnThreads(self.processes()).survey(tasks))
    }
}
