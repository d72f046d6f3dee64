package expr_test

import (
	"fmt"

	"github.com/timesplice/timesplice/shardstore/expr"
)

func Example() {
	var schema expr.Schema
	cells := []expr.Cell{{Text: "9,5"}, {Text: "1.300,25"}, {Text: "NA"}}
	for _, cell := range cells {
		schema.Field("amount").Add(cell)
	}
	amount := expr.Resolve(&schema, nil).Column("amount")
	fifty, _ := amount.Constant("50")
	condition := amount.Test(expr.Gt, fifty)

	fmt.Println(amount.Type, "written as", amount.Notation)
	for _, cell := range cells {
		fmt.Println(cell.Text, condition.Accepts(cell))
	}
	// Output:
	// number written as 1.300,25
	// 9,5 false
	// 1.300,25 true
	// NA false
}
