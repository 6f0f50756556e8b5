//! Tests of the Hilbert curve.

use super::*;

fn cell_at(index: usize, axes: usize, bits: usize) -> Vec<i32> {
    let (mut curve, mut cell) = (Curve::new(axes), vec![0; axes]);
    for place in (0..axes * bits).rev() {
        let is_second = index >> place & 1 == 1;
        cell[curve.axis()] = 2 * cell[curve.axis()] + i32::from(is_second != curve.is_upper_first());
        curve = curve.child(is_second);
    }
    cell
}

#[test]
fn the_curve_is_a_bijection_with_unit_steps() {
    for axes in 1..=8 {
        for bits in 1..=(16 / axes).min(6) {
            let cells: Vec<_> = (0..1 << (axes * bits)).map(|index| cell_at(index, axes, bits)).collect();
            assert!(cells.iter().flatten().all(|&coordinate| coordinate < 1 << bits));
            assert_eq!(cells.iter().collect::<BTreeSet<_>>().len(), cells.len());
            for pair in cells.windows(2) {
                assert_eq!(
                    pair[0].iter().zip(&pair[1]).map(|(a, b)| (a - b).abs()).sum::<i32>(),
                    1,
                    "{axes} axes, {bits} bits"
                );
            }
        }
    }
}
