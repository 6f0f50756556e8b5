//! Binds a FROM clause: tables, subqueries and joins.

use std::path::Path;

use sqlparser::ast::{self, Ident, JoinConstraint, JoinOperator, TableFactor};

use super::binder::Binder;
use super::context::{Context, Selection, restrict};
use super::scope::{Named, Scope, is_called};
use super::{functions, limits, typing, unsupported};
use crate::error::{Error, Result, suggest};
use crate::query::{Expr, Join, JoinInput, JoinKind, MOST_ALIASES, Node, Operator, Scan};

/// Rows, and the names of their columns.
pub struct Relation {
    pub input: JoinInput,
    pub columns: Vec<Named>,
    /// The tables and subqueries in its outermost block of inner joins.
    aliases: usize,
}

impl<'a> Binder<'a, '_> {
    pub fn from(&mut self, from: &'a [ast::TableWithJoins]) -> Result<Relation> {
        let mut whole = None;
        for item in from {
            let next = self.joined(item)?;
            whole = Some(match whole {
                None => next,
                Some(so_far) => {
                    self.join(so_far, next, &JoinOperator::CrossJoin(JoinConstraint::None), &item.relation)?
                }
            });
        }
        Ok(whole.unwrap_or(Relation {
            input: JoinInput { alias: "row".into(), node: Node::Unit },
            columns: Vec::new(),
            aliases: 1,
        }))
    }

    fn joined(&mut self, item: &'a ast::TableWithJoins) -> Result<Relation> {
        let mut relation = self.factor(&item.relation)?;
        for join in &item.joins {
            let right = self.factor(&join.relation)?;
            relation = self.join(relation, right, &join.join_operator, &join.relation)?;
        }
        Ok(relation)
    }

    fn join(
        &mut self,
        left: Relation,
        right: Relation,
        operator: &'a JoinOperator,
        place: &TableFactor,
    ) -> Result<Relation> {
        let (kind, is_right, constraint) = match operator {
            JoinOperator::Join(JoinConstraint::None) | JoinOperator::Inner(JoinConstraint::None) => {
                return Err(self.fault(place, "JOIN needs ON or USING; for every pair of rows, write CROSS JOIN"));
            }
            JoinOperator::Join(on) | JoinOperator::Inner(on) | JoinOperator::CrossJoin(on) => {
                (JoinKind::Inner, false, on)
            }
            JoinOperator::Left(on) | JoinOperator::LeftOuter(on) => (JoinKind::Left, false, on),
            JoinOperator::Right(on) | JoinOperator::RightOuter(on) => (JoinKind::Left, true, on),
            JoinOperator::FullOuter(on) => (JoinKind::Full, false, on),
            JoinOperator::AsOf { .. } => return Err(self.unsupported(place, "ASOF JOIN")),
            JoinOperator::CrossApply | JoinOperator::OuterApply => return Err(self.unsupported(place, "APPLY")),
            JoinOperator::Semi(_) | JoinOperator::LeftSemi(_) | JoinOperator::RightSemi(_) => {
                return Err(self.unsupported(place, "SEMI JOIN (use EXISTS)"));
            }
            JoinOperator::Anti(_) | JoinOperator::LeftAnti(_) | JoinOperator::RightAnti(_) => {
                return Err(self.unsupported(place, "ANTI JOIN (use NOT EXISTS)"));
            }
            _ => return Err(self.unsupported(place, "this kind of join")),
        };
        let aliases = if kind == JoinKind::Inner { left.aliases + right.aliases } else { 1 };
        if aliases > MOST_ALIASES {
            let message = format!("too many tables in one block of inner joins; the limit is {MOST_ALIASES}");
            return Err(self.fault(place, message));
        }
        let is_taken = |alias: &&String| {
            left.columns
                .iter()
                .filter_map(|column| column.qualifier.as_ref())
                .any(|known| known.eq_ignore_ascii_case(alias))
        };
        if let Some(alias) = right.columns.iter().filter_map(|column| column.qualifier.as_ref()).find(is_taken) {
            return Err(self.fault(place, format!("\"{alias}\" names two tables; give each an alias of its own")));
        }
        let left_width = left.columns.len();
        let mut context = Context::of(Scope { columns: [left.columns, right.columns].concat(), ..Scope::default() });
        let conditions = match constraint {
            JoinConstraint::On(on) => self.conjuncts(on, &mut context)?,
            JoinConstraint::Using(names) => {
                self.using(names, &mut context.scope.columns, left_width, kind, is_right)?
            }
            JoinConstraint::None if kind == JoinKind::Inner => Vec::new(),
            JoinConstraint::None => return Err(self.fault(place, "an outer join needs ON or USING")),
            JoinConstraint::Natural => return Err(self.unsupported(place, "NATURAL JOIN (use USING)")),
            JoinConstraint::UsingAlias(..) => return Err(self.unsupported(place, "USING with an alias")),
        };
        if !context.aggregates.is_empty() {
            return Err(self.fault(place, "ON cannot hold an aggregate"));
        }
        let alias = format!("{}+{}", left.input.alias, right.input.alias);
        let mut inputs = if is_right { vec![right.input, left.input] } else { vec![left.input, right.input] };
        let input = if kind == JoinKind::Inner {
            let node = Node::Join(Join::new(kind, inputs, Vec::new()));
            restrict(JoinInput { alias, node }, conditions, context.subqueries)?
        } else {
            for subquery in context.subqueries {
                let side = inputs.iter().position(|input| subquery.fits(&input.node));
                let side = side
                    .ok_or_else(|| self.unsupported(place, "a subquery in an outer join's ON that uses both sides"))?;
                let marked = subquery.attach(inputs.remove(side))?;
                inputs.insert(side, marked);
            }
            JoinInput { alias, node: Node::Join(Join::new(kind, inputs, conditions)) }
        };
        Ok(Relation { input, columns: context.scope.columns, aliases })
    }

    /// Each named pair of columns becomes one, in the place of the left one.
    fn using(
        &mut self,
        names: &[ast::ObjectName],
        columns: &mut Vec<Named>,
        mut left_width: usize,
        kind: JoinKind,
        is_right: bool,
    ) -> Result<Vec<Expr>> {
        let mut conditions = Vec::new();
        for name in names {
            let ident = self.single_name(name)?;
            let mut merge = || -> Result<Expr, String> {
                let find = |side: &[Named]| Scope { columns: side.to_vec(), ..Scope::default() }.resolve(None, ident);
                let ((name, left), (_, right)) = (find(&columns[..left_width])?, find(&columns[left_width..])?);
                let merged = match (kind, is_right) {
                    (JoinKind::Full, _) => functions::scalar("coalesce", vec![left.clone(), right.clone()])?,
                    (_, true) => right.clone(),
                    (_, false) => left.clone(),
                };
                let is_named = |column: &Named| {
                    !column.is_merged
                        && [&left, &right].into_iter().any(|side| column.expr.as_ref() == Ok(side))
                        && column.answers_to(ident)
                };
                let position = columns.iter().position(is_named).unwrap_or(0);
                columns.iter_mut().for_each(|column| column.is_merged |= is_named(column));
                columns.insert(position, Named::new(None, name, Ok(merged)));
                left_width += 1;
                typing::compare(left, Operator::Equal, right)
            };
            conditions.push(merge().map_err(|message| self.fault(name, message))?);
            self.progress += 1;
        }
        Ok(conditions)
    }

    pub fn single_name<'name>(&self, name: &'name ast::ObjectName) -> Result<&'name Ident> {
        match &name.0[..] {
            [ast::ObjectNamePart::Identifier(ident)] => Ok(ident),
            _ => Err(self.fault(
                name,
                format!("the qualified name {name} is not supported; a file's path goes in quotes: '{name}'"),
            )),
        }
    }

    fn factor(&mut self, factor: &'a TableFactor) -> Result<Relation> {
        if let Some(clause) = unsupported::in_table(factor) {
            return Err(self.unsupported(factor, clause));
        }
        self.relations += 1;
        if self.relations > limits::RELATIONS {
            return Err(Error::Query(format!(
                "the query uses too many tables and subqueries; the limit is {}",
                limits::RELATIONS
            )));
        }
        let (selection, own_name, aliases) = match factor {
            TableFactor::NestedJoin { table_with_joins, .. } => return self.joined(table_with_joins),
            TableFactor::Derived { subquery, alias, .. } => {
                (self.query(subquery)?, format!("subquery{}", self.relations), [None, alias.as_ref()])
            }
            TableFactor::Table { name, alias, .. } => {
                let name = self.single_name(name)?;
                let Some(position) = self.ctes.iter().rposition(|cte| is_called(&cte.alias.name.value, name)) else {
                    return self.scan(name, alias.as_ref());
                };
                let later = self.ctes.split_off(position);
                let (cte, selection) = (later[0], self.query(&later[0].query));
                self.ctes.extend(later);
                (selection?, cte.alias.name.value.clone(), [Some(&cte.alias), alias.as_ref()])
            }
            _ => return Err(self.unsupported(factor, "this kind of table")),
        };
        let Selection { node, mut columns } = selection;
        for alias in aliases.into_iter().flatten() {
            if alias.columns.len() > columns.len() {
                return Err(self.fault(alias, format!("{} names for {} columns", alias.columns.len(), columns.len())));
            }
            columns.iter_mut().zip(&alias.columns).for_each(|((name, _), new)| name.clone_from(&new.name.value));
        }
        let alias = aliases[1].map_or(own_name, |alias| alias.name.value.clone());
        let names = crate::table::distinct_names(columns.iter().map(|(name, _)| name.clone()));
        let named = |(name, (_, id))| Named::new(Some(alias.clone()), name, Ok(self.reference(id)));
        Ok(Relation {
            columns: names.into_iter().zip(columns).map(named).collect(),
            input: JoinInput { alias, node },
            aliases: 1,
        })
    }

    fn scan(&mut self, name: &Ident, alias: Option<&ast::TableAlias>) -> Result<Relation> {
        if let Some(alias) = alias.filter(|alias| !alias.columns.is_empty()) {
            return Err(self.unsupported(alias, "renaming a table's columns in its alias"));
        }
        let is_path = name.quote_style == Some('\'') || name.quote_style.is_some() && name.value.contains(['.', '/']);
        let (table, own_name) = match self.catalog.names().find(|known| is_called(known, name)) {
            Some(known) => (self.catalog.open(known)?, known),
            None if is_path => {
                let file = Path::new(&name.value).file_name().and_then(|file| file.to_str()).unwrap_or(&name.value);
                (self.catalog.open(&name.value)?, file.split('.').next().unwrap_or(file))
            }
            None => {
                let known = self.catalog.names().chain(self.ctes.iter().map(|cte| cte.alias.name.value.as_str()));
                let hint = Some(suggest(&name.value, known)).filter(|hint| !hint.is_empty());
                let hint = hint.unwrap_or_else(|| format!("; register it with --table {}=PATH", name.value));
                return Err(self.fault_at(name.span, format!("unknown table \"{}\"{hint}", name.value)));
            }
        };
        let alias = alias.map_or(own_name, |alias| &alias.name.value).to_owned();
        let mut scan = Scan { table, columns: Vec::new(), filters: Vec::new(), output: [].into() };
        let mut columns = Vec::new();
        for (position, column) in self.catalog.tables[table].columns.clone().into_iter().enumerate() {
            let expr = self.catalog.tables[table].type_of(position).map(|ty| {
                let id = self.new_column(format!("{alias}.{}", column.name), ty);
                scan.columns.push((id, position));
                scan.output.insert(id);
                Expr::column(id, ty)
            });
            let named = Named::new(Some(alias.clone()), column.name, expr);
            columns.push(Named { other_names: column.other_names, is_hidden: column.is_hidden, ..named });
        }
        Ok(Relation { input: JoinInput { alias, node: Node::Scan(scan) }, columns, aliases: 1 })
    }
}
