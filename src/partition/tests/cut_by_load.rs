//! Tests of the boxes that each partitioner gives to the workers.

use super::*;

/// Returns a chain join in which each input's interval starts within the previous input's interval, and the two have
/// the same equality key.
fn chain(inputs: usize) -> OrderedCube {
    let compare = |input: usize, own, operator, other| Comparison {
        left: side(input, own),
        operator,
        right: side(input - 1, other),
        condition: 0,
    };
    let edge = |input: usize| OrderedEdge {
        left: input,
        right: input - 1,
        equalities: vec![compare(input, 0, Operator::Equal, 0)],
        dimensions: vec![Dimension {
            first: compare(input, 1, Operator::LessOrEqual, 2),
            second: Some(compare(input, 1, Operator::GreaterOrEqual, 1)),
        }],
    };
    let order = |input| {
        Some(AxisOrder {
            primary: side(input, 0),
            secondary: Some(side(input, 1)),
            spans: vec![(side(input, 1), side(input, 2))],
        })
    };
    OrderedCube {
        orders: (0..inputs).map(order).collect(),
        edges: (1..inputs).map(edge).collect(),
        formulas: Vec::new(),
        style: CutStyle { first_axis: 0, weighs_results: true, is_tiled: true },
    }
}

fn partitioned(
    partitioning: &Partitioning,
    inputs: &[Batch],
    workers: usize,
) -> (Vec<Vec<u16>>, Vec<CubeAxis>, BoxLayout) {
    let buckets = |axes: &[CubeAxis]| -> Vec<Vec<u16>> {
        (0..).zip(axes.iter().zip(inputs)).map(|(seed, (axis, input))| axis.buckets(input, seed)).collect()
    };
    if let Some((axes, layout)) = partitioning.fixed(inputs.len(), workers) {
        return (buckets(&axes), axes, layout);
    }
    let Partitioning::Ordered(cube) = partitioning else { unreachable!() };
    // The sample is far smaller than the input, so that it misses rare tuples, as a real sample does.
    let sample = |(at, input): (usize, &Batch)| {
        SampledRows::of(
            &[crate::column::Compact::from(input.clone()).into()],
            &cube.keys(at),
            input.rows / 4 + 1,
            at as u64,
        )
        .unwrap()
    };
    let summaries: Vec<SampledRows> = inputs.iter().enumerate().map(sample).collect();
    let axes = cube.axes(&summaries, workers);
    let buckets = buckets(&axes);
    let bounds = (0..inputs.len()).map(|at| {
        let mut bounds = BucketBounds::new(axes[at].count(), cube.keys(at), Vec::new());
        bounds.add(&inputs[at], &buckets[at]);
        bounds
    });
    let statistics = CubeStatistics { bounds: bounds.collect(), samples: summaries };
    let (first, sections) = cube.first_cut(&statistics, workers);
    let rest = sections.iter().map(|section| cube.cut_section(section, &statistics, workers));
    (buckets, axes, BoxLayout::together(rest.chain([first]).collect()))
}

fn copies(partitioning: &Partitioning, inputs: &[Batch], workers: usize) -> f64 {
    let (buckets, _, layout) = partitioned(partitioning, inputs, workers);
    let sent =
        (0..workers).flat_map(|worker| (0..inputs.len()).map(move |axis| (worker, axis))).map(|(worker, axis)| {
            let wanted = layout.buckets(worker, axis);
            buckets[axis].iter().filter(|&&bucket| wanted.binary_search(&bucket.into()).is_ok()).count()
        });
    sent.sum::<usize>() as f64 / inputs.iter().map(|input| input.rows).sum::<usize>() as f64
}

#[test]
fn every_result_lies_in_exactly_one_box() {
    let mut results = 0;
    for seed in 0..60 {
        let mut random = Rng::with_seed(seed);
        let (count, workers) = (random.usize(2..=4), [1, 2, 3, 6, 8, 13][seed as usize % 6]);
        let length = |random: &mut Rng| if random.u8(..25) == 0 { 500 } else { random.i64(-1..20) };
        let inputs: Vec<Batch> =
            (0..count).map(|input| intervals(input, random.usize(1..80), &mut random, length)).collect();
        let mut matches: Vec<Vec<usize>> = (0..inputs[0].rows).map(|row| vec![row]).collect();
        for next in 1..count {
            let key = |input: usize, key, row: usize| inputs[input].keys(side(input, key).key)[row];
            let joins = |a, b| {
                key(next - 1, 0, a) == key(next, 0, b)
                    && (key(next - 1, 1, a)..=key(next - 1, 2, a)).contains(&key(next, 1, b))
            };
            matches = matches
                .iter()
                .flat_map(|rows| {
                    (0..inputs[next].rows).filter(|&b| joins(rows[next - 1], b)).map(|b| [&rows[..], &[b]].concat())
                })
                .collect();
        }
        let hashed = if workers % 2 == 0 { 2 } else { 1 };
        let grid = vec![
            GridDimension {
                share: hashed,
                inputs: (0..count).map(|input| (input, Some(side(input, 0).key))).collect(),
            },
            GridDimension { share: workers / hashed, inputs: vec![(1, None)] },
        ];
        for partitioning in [Partitioning::Random, Partitioning::Grid(grid), Partitioning::Ordered(chain(count))] {
            let (buckets, _, layout) = partitioned(&partitioning, &inputs, workers);
            for rows in &matches {
                let holds =
                    |cube_box: &&CubeBox| (0..count).all(|axis| cube_box[axis].has(buckets[axis][rows[axis]].into()));
                assert_eq!(
                    layout.0.iter().flatten().filter(holds).count(),
                    1,
                    "seed {seed}, {:?}",
                    partitioning.partitioner()
                );
            }
        }
        results += matches.len();
    }
    assert!(results > 1000, "the cases are too sparse to show anything");
}

#[test]
fn ordered_buckets_save_the_copies_that_random_ones_make() {
    let mut random = Rng::with_seed(1);
    let inputs: Vec<Batch> =
        (0..3).map(|input| intervals(input, 20_000, &mut random, |random| random.i64(0..20))).collect();
    assert_eq!(copies(&Partitioning::Random, &inputs, 8), 4.0);
    assert!(copies(&Partitioning::Ordered(chain(3)), &inputs, 8) < 1.1);
}

#[test]
fn a_few_very_long_intervals_do_not_copy_everything() {
    let mut random = Rng::with_seed(2);
    let length = |random: &mut Rng| if random.u16(..400) == 0 { 80_000 } else { random.i64(0..20) };
    let inputs: Vec<Batch> = (0..2).map(|input| intervals(input, 20_000, &mut random, length)).collect();
    assert!(copies(&Partitioning::Ordered(chain(2)), &inputs, 32) < 1.7);
}
