//! Tests of the cutter with a limit on the size of a box, as the passes of a join have.

use super::*;

/// A bucket for tests, which stores the numbers of its rows.
#[derive(Clone)]
struct ListedBucket {
    rows: Vec<u32>,
    bounds: BoundsByKey,
}

impl ListedBucket {
    fn new(input: &Batch, rows: Vec<u32>) -> Self {
        let bounds = input.take(&rows).columns.iter().map(|(key, values)| (*key, extremes(values.ints()))).collect();
        Self { rows, bounds }
    }
}

impl BoundedBucket for ListedBucket {
    fn bounds(&self) -> &BoundsByKey {
        &self.bounds
    }

    fn rows(&self) -> u64 {
        self.rows.len() as u64
    }

    fn is_divisible(&self) -> bool {
        self.rows.len() > 1
    }
}

/// A [`CutTarget`] that cuts boxes by the rules of [`GrantFit`], as a join that exceeds memory does, but without
/// workers. Each row counts as one byte.
struct RowsTarget<'a> {
    inputs: &'a [Batch],
    edges: Vec<PredicateEdge>,
    grant: u64,
}

impl RowsTarget<'_> {
    /// Returns the parts of the only bucket of `input`. It is split by the best key, or in two if no key prunes enough.
    fn split(&self, cube_box: &CubeBox<Vec<ListedBucket>>, input: usize, fit: &GrantFit) -> Vec<ListedBucket> {
        let bucket = &cube_box[input][0];
        let edges = || self.edges.iter().filter(|edge| edge.own == input);
        let partners =
            edges().map(|edge| PartnerInput { edge, buckets: &cube_box[edge.other], bytes: fit.bytes[edge.other] });
        let trial = KeyTrial { bucket, partners: partners.collect() };
        let sample = |input: usize| {
            let rows: Vec<u32> = cube_box[input].iter().flat_map(|bucket| bucket.rows.clone()).collect();
            SampledRows { sample: self.inputs[input].take(&rows), ..SampledRows::default() }
        };
        let samples: Vec<SampledRows> = [input].into_iter().chain(edges().map(|edge| edge.other)).map(sample).collect();
        let parts = match trial.best_splitters(&samples, 4) {
            Some(splitters) => splitters.buckets(&samples[0].sample),
            None => (0..bucket.rows.len()).map(|at| (at % 2) as u16).collect(),
        };
        let as_bucket = |part: &u16| {
            let rows = bucket.rows.iter().zip(&parts).filter(|(_, own)| *own == part).map(|(row, _)| *row);
            ListedBucket::new(&self.inputs[input], rows.collect())
        };
        parts.iter().collect::<BTreeSet<_>>().into_iter().map(as_bucket).collect()
    }
}

impl CutTarget for RowsTarget<'_> {
    type Buckets = Vec<ListedBucket>;
    type State = ();
    type Error = Infallible;

    fn edges(&self) -> &[impl PruningEdge<Self::Buckets>] {
        &self.edges
    }

    fn decide(&mut self, mut region: Region<Self::Buckets, ()>) -> Result<CutDecision<Self::Buckets, ()>, Infallible> {
        let bytes = region.cube_box.iter().map(|buckets| buckets.iter().map(ListedBucket::rows).sum()).collect();
        let fit = GrantFit { bytes, grant: self.grant };
        Ok(match fit.input_to_split(&region.cube_box, InputSet::default()) {
            None => CutDecision::Keep(region),
            Some(input) if region.cube_box[input].len() == 1 => {
                region.cube_box.set_axis(input, self.split(&region.cube_box, input, &fit));
                CutDecision::Revisit(region)
            }
            Some(input) => CutDecision::Halve(
                fit.halve(&region.cube_box, input).map(|(cube_box, _)| Region { cube_box, state: () }),
            ),
        })
    }
}

/// Returns every combination of one row from each list.
fn cross_product(lists: &[Vec<u32>]) -> Vec<Vec<u32>> {
    lists.iter().fold(vec![Vec::new()], |combinations, list| {
        combinations.iter().flat_map(|rows| list.iter().map(|&row| [&rows[..], &[row]].concat())).collect()
    })
}

#[test]
fn every_result_lies_in_exactly_one_box_that_fits() {
    use Operator::{Equal, Greater, GreaterOrEqual, Less, LessOrEqual, NotEqual};
    let (mut results, mut combinations, mut visited) = (0, 0, 0);
    for seed in 0..150 {
        let mut random = Rng::with_seed(seed);
        let (count, grant) = (random.usize(2..=3), random.u64(6..30));
        let inputs: Vec<Batch> = (0..count)
            .map(|input| intervals(input, random.usize(1..25), &mut random, |random| random.i64(0..9)))
            .collect();
        let predicate = |_| {
            let (own, key) = (random.usize(..count), random.u32(..3));
            let other = (own + random.usize(1..count)) % count;
            let [own, other] = [own, other].map(|input| InputKey { input, key: side(input, key).key });
            let operator = [Less, LessOrEqual, Equal, GreaterOrEqual, Greater, NotEqual][random.usize(..6)];
            KeyPredicate { own, operator, other }
        };
        let predicates: Vec<KeyPredicate> = (0..seed % 4).map(predicate).collect();
        let is_result = |rows: &Vec<u32>| {
            let value = |InputKey { input, key }| inputs[input].keys(key)[rows[input] as usize];
            predicates
                .iter()
                .all(|predicate| predicate.operator.holds(value(predicate.own).cmp(&value(predicate.other))))
        };

        let all_rows: Vec<Vec<u32>> = inputs.iter().map(|input| (0..input.rows as u32).collect()).collect();
        let axes = inputs.iter().zip(&all_rows).map(|(input, rows)| vec![ListedBucket::new(input, rows.clone())]);
        let mut cutter = Cutter::new(vec![Region { cube_box: axes.collect(), state: () }]);
        let mut target = RowsTarget { inputs: &inputs, edges: PredicateEdge::both_ways(&predicates), grant };
        let mut found = Vec::new();
        while let Ok(Some(Region { cube_box, .. })) = cutter.next(&mut target) {
            assert!(cube_box.iter().flatten().map(ListedBucket::rows).sum::<u64>() <= grant, "seed {seed}");
            let mut lists = vec![Vec::new(); count];
            for (input, list) in lists.iter_mut().enumerate() {
                for bucket in &cube_box[input] {
                    let filters = cube_box.tuple_filters(&target.edges, input, bucket);
                    let passes = |row: &&u32| filters.iter().all(|filter| filter.passing(&inputs[input]).contains(row));
                    list.extend(bucket.rows.iter().filter(passes));
                }
            }
            let in_box = cross_product(&lists);
            visited += in_box.len();
            found.extend(in_box.into_iter().filter(is_result));
        }
        found.sort_unstable();
        let whole = cross_product(&all_rows);
        combinations += whole.len();
        assert_eq!(found, whole.into_iter().filter(is_result).collect::<Vec<_>>(), "seed {seed}");
        results += found.len();
    }
    assert!(results > 1000, "the cases are too sparse to show anything");
    assert!(visited - results < (combinations - results) / 2, "pruning rules out too little");
}
