//! Has the hosts look into text files, so that none passes through the driver.

use super::driver::Driver;
use super::protocol::{Reply, Request};
use crate::error::Result;
use crate::table::{DetectTask, OnThreads, Survey, SurveyTask, Surveyor, TextFile};
use crate::topology::{ProcessId, Topology};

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

/// Returns the process of each worker.
fn turns(topology: Topology) -> Vec<ProcessId> {
    topology.workers_of(None).map(|worker| topology.process_of(worker)).collect()
}

/// Deals `count` tasks to the workers in rounds. A last round with too few is spaced out, so that it reaches every host.
fn worker_for(turn: usize, count: usize, workers: usize) -> usize {
    let round_start = turn - turn % workers;
    (turn - round_start) * workers / workers.min(count - round_start)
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
        let cores = self.cores();
        let by_cores = turns(Topology::from(cores.iter().map(|&cores| cores.max(1)).collect::<Vec<_>>()));
        let mut homes = Vec::new();
        let placed = tasks.iter().enumerate().map(|(turn, task)| {
            let mut task = task.clone();
            if !task.file().is_on_disk() {
                return (None, task);
            }
            if let SurveyTask::Unpack(blocks) = &mut task {
                if homes.is_empty() {
                    homes = turns(Topology::in_proportion(blocks.workers, &cores));
                    // Splits that have a home go to its workers in turn, so a host gets one segment for each in a row.
                    homes.sort_unstable();
                }
                blocks.home = Some(homes[worker_for(turn, tasks.len(), homes.len())]);
            }
            (Some(task.home().unwrap_or(by_cores[turn % by_cores.len()])), task)
        });
        let assigned = AssignedTasks::new(self.processes(), placed);
        let answers_in = |reply| if let Reply::Surveyed(surveys) = reply { Some(surveys) } else { None };
        let request = |tasks| Request::Survey(SurveyTask::for_host(tasks));
        self.answers(assigned, request, answers_in, |tasks| OnThreads(self.processes()).survey(tasks))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_round_of_tasks_is_spaced_out() {
        assert_eq!(Vec::from_iter((0..8).map(|turn| worker_for(turn, 8, 6))), [0, 1, 2, 3, 4, 5, 0, 3]);
    }
}
