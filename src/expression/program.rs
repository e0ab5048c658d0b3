//! Compiles expressions to a list of instructions, each of which works on a batch of points.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::graph::{Kind, post_order};
use super::kernels::{self, BATCH, Register};
use super::operation::{Binary, Unary};
use super::{Expr, External, Lookup, Points, Variable};
use crate::Result;
use crate::algebra::dispatch;

/// One step of a program. Its operands are earlier steps while compiling, and registers afterwards.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Instruction {
    Constant { bits: u64 },
    Variable(Variable),
    External { index: usize, component: usize },
    Lookup(usize, [usize; 1]),
    Unary(Unary, [usize; 1]),
    Binary(Binary, [usize; 2]),
    Select([usize; 3]),
}

impl Instruction {
    fn operands(&mut self) -> &mut [usize] {
        match self {
            Self::Constant { .. } | Self::Variable(_) | Self::External { .. } => &mut [],
            Self::Lookup(_, operands) | Self::Unary(_, operands) => operands,
            Self::Binary(_, operands) => operands,
            Self::Select(operands) => operands,
        }
    }
}

/// An external function with room for all its components.
#[derive(Clone, Debug)]
pub(super) struct Sampled {
    pub source: Arc<dyn External>,
    pub values: Vec<f64>,
}

/// Several expressions compiled together, so that what they have in common is evaluated once.
#[derive(Clone, Debug)]
pub struct Program {
    /// Each instruction with the register that it writes, which is none of its operands.
    steps: Vec<(Instruction, usize)>,
    outputs: Vec<usize>,
    externals: Vec<Sampled>,
    tables: Vec<Arc<Lookup>>,
    registers: Vec<Register>,
}

impl Program {
    pub fn compile(outputs: &[Expr]) -> Self {
        let (mut externals, mut tables) = Default::default();
        let (instructions, mut outputs) = distinct_instructions(outputs, &mut externals, &mut tables);
        let steps = assign_registers(instructions, &mut outputs);
        let registers = vec![Register::ZERO; steps.iter().map(|&(_, target)| target + 1).max().unwrap_or(0)];
        Self { steps, outputs, externals, tables, registers }
    }

    /// Writes output k at point i to `out[k * n + i]`, for n points. Only externals can fail.
    pub fn evaluate(&mut self, points: &Points, out: &mut [f64]) -> Result<()> {
        let total = points.count();
        // All points at once, since a call may be dear.
        for Sampled { source, values } in self.externals.iter_mut().filter(|_| total > 0) {
            values.resize(source.components() * total, 0.0);
            source.evaluate(points, values)?;
        }
        for start in (0..total).step_by(BATCH) {
            let count = BATCH.min(total - start);
            let batch = points.slice(start..start + count);
            dispatch!(|_simd| self.run(&batch, [start, total]));
            for (output, &register) in self.outputs.iter().enumerate() {
                out[output * total + start..][..count].copy_from_slice(&self.registers[register].0[..count]);
            }
        }
        Ok(())
    }

    /// All the steps on one batch, which begins at `start` among so many points.
    #[inline(always)]
    fn run(&mut self, batch: &Points, [start, total]: [usize; 2]) {
        let Self { steps, externals, tables, registers, .. } = self;
        let count = batch.count();
        let lanes = kernels::padded(count);
        for &(instruction, target) in steps.iter() {
            let (below, rest) = registers.split_at_mut(target);
            let (out, above) = rest.split_at_mut(1);
            let out = &mut out[0].0[..lanes];
            let read = |index: usize| &below.get(index).unwrap_or_else(|| &above[index - target - 1]).0[..lanes];
            match instruction {
                Instruction::Constant { bits } => out.fill(f64::from_bits(bits)),
                Instruction::Variable(variable) => match batch.values(variable) {
                    Err(shared) => out.fill(shared),
                    Ok(values) => out[..count].copy_from_slice(values),
                },
                Instruction::External { index, component } => {
                    out[..count].copy_from_slice(&externals[index].values[component * total + start..][..count]);
                }
                Instruction::Lookup(index, [x]) => {
                    out.iter_mut().zip(read(x)).for_each(|(out, &x)| *out = tables[index].at(x));
                }
                Instruction::Unary(operation, [x]) => kernels::unary(operation, read(x), out),
                Instruction::Binary(operation, [a, b]) => kernels::binary(operation, read(a), read(b), out),
                Instruction::Select([condition, a, b]) => kernels::select(read(condition), read(a), read(b), out),
            }
        }
    }
}

/// The instructions in an order of evaluation, with equal ones merged, and the position of each output among them.
pub(super) fn distinct_instructions(
    outputs: &[Expr],
    externals: &mut Vec<Sampled>,
    tables: &mut Vec<Arc<Lookup>>,
) -> (Vec<Instruction>, Vec<usize>) {
    let mut instructions = Vec::new();
    let mut position_of_instruction = FxHashMap::default();
    let mut position_of_node: FxHashMap<usize, usize> = FxHashMap::default();
    for expr in post_order(outputs) {
        let operand = |index: usize| position_of_node[&expr.operands()[index].id()];
        let instruction = match *expr.kind() {
            Kind::Constant(value) => Instruction::Constant { bits: value.to_bits() },
            Kind::Variable(variable) => Instruction::Variable(variable),
            Kind::External(ref source, component) => {
                let index =
                    externals.iter().position(|known| Arc::ptr_eq(&known.source, source)).unwrap_or_else(|| {
                        externals
                            .push(Sampled { source: source.clone(), values: vec![0.0; source.components() * BATCH] });
                        externals.len() - 1
                    });
                Instruction::External { index, component }
            }
            Kind::Lookup(ref table) => {
                let index = tables.iter().position(|known| Arc::ptr_eq(known, table)).unwrap_or(tables.len());
                tables.extend((index == tables.len()).then(|| Arc::clone(table)));
                Instruction::Lookup(index, [operand(0)])
            }
            Kind::Unary(operation) => Instruction::Unary(operation, [operand(0)]),
            Kind::Binary(operation) if operation.commutes() && operand(1) < operand(0) => {
                Instruction::Binary(operation, [operand(1), operand(0)])
            }
            Kind::Binary(operation) => Instruction::Binary(operation, [operand(0), operand(1)]),
            Kind::Select => Instruction::Select([operand(0), operand(1), operand(2)]),
        };
        let position = *position_of_instruction.entry(instruction).or_insert_with(|| {
            instructions.push(instruction);
            instructions.len() - 1
        });
        position_of_node.insert(expr.id(), position);
    }
    (instructions, outputs.iter().map(|output| position_of_node[&output.id()]).collect())
}

/// Turns positions into registers. A register is reused after its last reader, which keeps them all in the cache.
fn assign_registers(mut instructions: Vec<Instruction>, outputs: &mut [usize]) -> Vec<(Instruction, usize)> {
    let mut readers = vec![0_usize; instructions.len()];
    for &position in instructions.iter_mut().flat_map(|instruction| &*instruction.operands()).chain(&*outputs) {
        readers[position] += 1;
    }
    let mut steps: Vec<(Instruction, usize)> = Vec::with_capacity(instructions.len());
    let (mut free, mut used) = (Vec::new(), 0);
    for mut instruction in instructions {
        let target = free.pop().unwrap_or(used);
        used = used.max(target + 1);
        for operand in instruction.operands() {
            let register = steps[*operand].1;
            readers[*operand] -= 1;
            if readers[*operand] == 0 {
                free.push(register);
            }
            *operand = register;
        }
        steps.push((instruction, target));
    }
    for output in outputs {
        *output = steps[*output].1;
    }
    steps
}
