//! Schedules independent malleable jobs on k_P workers: how many workers each gets, which, and when.
//!
//! A few jobs are searched exactly. Some best schedule starts each job as soon as enough workers are free, in some order,
//! so trying every order and allotment finds it. More jobs get Turek, Wolf and Yu's two phases: from the allotment of least
//! total work, the longest job is widened again and again, and each allotment is list-scheduled. The best of those takes
//! at most twice the optimum.

const MOST_SEARCHED: usize = 4;

/// A way to run a job.
#[derive(Clone, Copy, Debug)]
pub struct Mode {
    pub workers: usize,
    pub seconds: f64,
}

#[derive(Clone, Debug)]
pub struct Slot {
    pub job: usize,
    pub mode: usize,
    pub start: f64,
    pub workers: Vec<usize>,
}

#[derive(Clone, Copy)]
struct Started {
    job: usize,
    mode: usize,
    start: f64,
    end: f64,
    workers: usize,
}

fn makespan(started: &[Started]) -> f64 {
    started.iter().map(|job| job.end).fold(0.0, f64::max)
}

/// When workers come free, from the start of the job that was started last.
struct Room {
    /// Times that rise, each with the workers that are free from then on.
    steps: Vec<(f64, usize)>,
}

impl Room {
    fn after(started: &[Started], budget: usize) -> Self {
        let earliest = started.last().map_or(0.0, |last| last.start);
        let mut running: Vec<&Started> = started.iter().filter(|job| job.end > earliest).collect();
        running.sort_by(|a, b| a.end.total_cmp(&b.end));
        let mut free = budget - running.iter().map(|job| job.workers).sum::<usize>();
        let mut steps = vec![(earliest, free)];
        for job in running {
            free += job.workers;
            steps.push((job.end, free));
        }
        Self { steps }
    }

    /// Starts a job as early as it fits.
    fn start(&self, jobs: &[Vec<Mode>], job: usize, mode: usize) -> Started {
        let Mode { workers, seconds } = jobs[job][mode];
        let (start, _) = self.steps[self.steps.partition_point(|&(_, free)| free < workers)];
        Started { job, mode, start, end: start + seconds, workers }
    }
}

/// Each job has at least one mode, and none needs more than `budget` workers. Returns the slots by start, and the makespan.
pub fn schedule(jobs: &[Vec<Mode>], budget: usize) -> (Vec<Slot>, f64) {
    let mut best = two_phase(jobs, budget);
    if jobs.len() <= MOST_SEARCHED {
        search(jobs, budget, &mut Vec::new(), &mut best);
    }
    let mut free_from = vec![0.0; budget];
    let slots = best.iter().map(|job| {
        let workers: Vec<usize> =
            (0..budget).filter(|&worker| free_from[worker] <= job.start).take(job.workers).collect();
        workers.iter().for_each(|&worker| free_from[worker] = job.end);
        Slot { job: job.job, mode: job.mode, start: job.start, workers }
    });
    (slots.collect(), makespan(&best))
}

fn area(mode: &Mode) -> f64 {
    mode.workers as f64 * mode.seconds
}

fn two_phase(jobs: &[Vec<Mode>], budget: usize) -> Vec<Started> {
    let leanest = |job: usize, limit: f64| {
        (0..jobs[job].len())
            .filter(|&mode| jobs[job][mode].seconds < limit)
            .min_by(|&a, &b| area(&jobs[job][a]).total_cmp(&area(&jobs[job][b])))
    };
    let mut modes: Vec<usize> = (0..jobs.len()).map(|job| leanest(job, f64::INFINITY).unwrap_or(0)).collect();
    let mut best: Option<Vec<Started>> = None;
    loop {
        let mut waiting: Vec<usize> = (0..jobs.len()).collect();
        waiting.sort_by(|&a, &b| jobs[b][modes[b]].seconds.total_cmp(&jobs[a][modes[a]].seconds));
        let (longest, mut started) = (waiting[0], Vec::new());
        while let room = Room::after(&started, budget)
            && let Some(next) =
                waiting.iter().map(|&job| room.start(jobs, job, modes[job])).min_by(|a, b| a.start.total_cmp(&b.start))
        {
            waiting.retain(|&job| job != next.job);
            started.push(next);
        }
        let shortest = best.filter(|best| makespan(best) <= makespan(&started)).unwrap_or(started);
        let Some(wider) = leanest(longest, jobs[longest][modes[longest]].seconds) else { return shortest };
        (modes[longest], best) = (wider, Some(shortest));
    }
}

fn search(jobs: &[Vec<Mode>], budget: usize, started: &mut Vec<Started>, best: &mut Vec<Started>) {
    let waiting: Vec<usize> = (0..jobs.len()).filter(|&job| started.iter().all(|other| other.job != job)).collect();
    let now = started.last().map_or(0.0, |last| last.start);
    let running: f64 = started.iter().map(|job| (job.end - now).max(0.0) * job.workers as f64).sum();
    let least_left: f64 = waiting.iter().map(|&job| jobs[job].iter().map(area).fold(f64::INFINITY, f64::min)).sum();
    if makespan(started).max(now + (running + least_left) / budget as f64) >= makespan(best) {
        return;
    }
    if waiting.is_empty() {
        return best.clone_from(started);
    }
    let room = Room::after(started, budget);
    for (job, mode) in waiting.into_iter().flat_map(|job| (0..jobs[job].len()).map(move |mode| (job, mode))) {
        let next = room.start(jobs, job, mode);
        // Jobs that start together are tried in one order only.
        if next.end < makespan(best) && started.last().is_none_or(|last| last.start < next.start || last.job < job) {
            started.push(next);
            search(jobs, budget, started, best);
            started.pop();
        }
    }
}
