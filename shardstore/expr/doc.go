// Package expr gives fields their types, and holds the tree in which conditions reach shards.
//
// Stored text never changes. A [Format] reads it as a [Value] of one [Type], or as null. Each
// shard summarises its values in a [Schema]. Schemas merge, and [Resolve] turns the merged schema
// and the user's declarations into a dataset's [Table]. So a field's type doesn't depend on
// where the dataset is cut.
//
// An [Expr] is a tree of AND and OR over tests of single stored values. Each leaf carries its
// format, so a shard evaluates it without knowing the table. There is no NOT: every test has an
// opposite, and null passes neither. A row matches the tree exactly when SQL's three-valued
// logic makes the condition true. [Expr.Accepts] and [Expr.Eval] are the reference evaluator,
// with which every faster way must agree.
//
// [Stats] summarise the cells of a field in a shard or a block. They give counts, bounds and sums,
// and [Expr.Decide] tells from them whether a condition holds for none of the records, or for all.
//
// The package does no I/O. An Expr and a Table never change once they are made.
package expr
