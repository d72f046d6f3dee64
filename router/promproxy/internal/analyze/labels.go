package analyze

import (
	"slices"
	"strings"

	"github.com/prometheus/prometheus/model/labels"
	"github.com/prometheus/prometheus/promql/parser"
)

// Carried handles labels that every series has in the dataset, and that none has on its server.
// The answer to expr is then the server's answer plus the returned ones on each series, if the
// matchers on those labels are removed. It reports false if that isn't certain.
func Carried(expr parser.Expr, set labels.Labels) (_ labels.Labels, ok bool) {
	if set.IsEmpty() {
		return set, true
	}
	ok = !set.Has(labels.BucketLabel) && !anyNode(expr, func(node parser.Node, _ []parser.Node) bool {
		text, isText := node.(*parser.StringLiteral) // may name a label, as in label_replace or count_values
		return isText && set.Has(text.Val)
	})
	set.Range(func(l labels.Label) { ok = ok && !strings.HasPrefix(l.Name, "__") })
	c := carrier{set, ok}
	carried := c.of(expr)
	return carried, c.ok
}

type carrier struct {
	set labels.Labels
	ok  bool
}

// of returns the labels of c.set that every series of expr has. No series has any of the others.
func (c *carrier) of(expr parser.Expr) labels.Labels {
	switch n := expr.(type) {
	case nil, *parser.NumberLiteral, *parser.StringLiteral:
	case *parser.VectorSelector, *parser.MatrixSelector:
		return c.set
	case *parser.ParenExpr:
		return c.of(n.Expr)
	case *parser.UnaryExpr:
		return c.of(n.Expr)
	case *parser.SubqueryExpr:
		return c.of(n.Expr)
	case *parser.Call:
		return c.ofCall(n)
	case *parser.AggregateExpr:
		c.of(n.Param)
		c.ok = c.ok && !breaksTiesByOrder(n) && n.Op != parser.LIMIT_RATIO // that hashes the labels
		return c.of(n.Expr).MatchLabels(!n.Without, n.Grouping...)
	case *parser.BinaryExpr:
		return c.ofBinary(n)
	default:
		c.ok = false
	}
	return labels.EmptyLabels()
}

func (c *carrier) ofCall(n *parser.Call) labels.Labels {
	// These make labels from matchers, join by labels, or sort by them.
	if slices.Contains([]string{"absent", "absent_over_time", "info", "sort_by_label", "sort_by_label_desc"}, n.Func.Name) {
		c.ok = false
	}
	carried := labels.EmptyLabels()
	for _, arg := range n.Args { // only info takes the series of two arguments
		if of := c.of(arg); !of.IsEmpty() && n.Type() == parser.ValueTypeVector {
			carried = of
		}
	}
	return carried
}

func (c *carrier) ofBinary(n *parser.BinaryExpr) labels.Labels {
	left, right, m := c.of(n.LHS), c.of(n.RHS), n.VectorMatching
	switch {
	case n.LHS.Type() == parser.ValueTypeScalar:
		return right
	case n.RHS.Type() == parser.ValueTypeScalar:
		return left
	// Labels that both sides have in common don't affect which series match.
	case !labels.Equal(left, right) || m.FillValues.LHS != nil || m.FillValues.RHS != nil:
		c.ok = false
	case m.Card == parser.CardOneToOne:
		return left.MatchLabels(m.On, m.MatchingLabels...)
	}
	return left
}
