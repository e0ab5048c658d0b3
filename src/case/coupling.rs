//! Which variables must be solved together, and in which order.

/// From the variables that each one needs: the sets that need each other in a cycle, each after all that it needs.
pub fn blocks(needs: &[Vec<usize>]) -> Vec<Vec<usize>> {
    let reach = |start: usize| {
        let (mut reached, mut pending) = (vec![false; needs.len()], vec![start]);
        while let Some(next) = pending.pop() {
            if !std::mem::replace(&mut reached[next], true) {
                pending.extend(&needs[next]);
            }
        }
        reached
    };
    let (reaches, mut blocks) = (Vec::from_iter((0..needs.len()).map(reach)), Vec::<Vec<usize>>::new());
    for variable in 0..needs.len() {
        match blocks.iter_mut().find(|block| reaches[block[0]] == reaches[variable]) {
            Some(block) => block.push(variable),
            None => blocks.push(vec![variable]),
        }
    }
    // A block reaches more variables than any that it needs.
    blocks.sort_by_key(|block| reaches[block[0]].iter().filter(|&&is_reached| is_reached).count());
    blocks
}

#[cfg(test)]
mod tests {
    #[test]
    fn cycles_are_joined_and_come_after_what_they_need() {
        assert_eq!(super::blocks(&[vec![3], vec![], vec![3, 1], vec![2], vec![4]]), [&[1][..], &[4], &[2, 3], &[0]]);
    }
}
