package console

import (
	"encoding/json"
	"io"
	"slices"

	"github.com/timesplice/timesplice/internal/app/render"
)

// PrintResult prints the JSON reply of /v1/sql as an aligned table while it arrives, and then its notices.
func (c *Console) PrintResult(reply io.Reader) error {
	table, members := render.NewTable(c.Out), json.NewDecoder(reply)
	var notices []string
	_, err := members.Token()
	for err == nil && members.More() {
		var name json.Token
		switch name, err = members.Token(); name {
		case nil:
		case "columns":
			err = addColumns(table, members)
		case "rows":
			err = addRows(table, members)
		case "notices":
			err = members.Decode(&notices)
		default:
			err = members.Decode(new(json.RawMessage))
		}
	}
	if err == nil {
		_, err = members.Token() // the closing brace shows that the reply is whole
	}
	if err != nil {
		return err
	}
	defer c.Notice(notices...)
	return table.Flush()
}

func addColumns(table *render.Table, from *json.Decoder) error {
	var columns []struct{ Name, Type string }
	if err := from.Decode(&columns); err != nil {
		return err
	}
	var names []string
	for _, c := range columns {
		names, table.Right = append(names, c.Name), append(table.Right, slices.Contains([]string{"integer", "number", "float"}, c.Type))
	}
	return table.Row(names...)
}

func addRows(table *render.Table, from *json.Decoder) error {
	if _, err := from.Token(); err != nil {
		return err
	}
	var values []json.RawMessage
	for from.More() {
		if err := from.Decode(&values); err != nil {
			return err
		}
		cells := make([]string, len(values))
		for i, value := range values {
			if cells[i] = string(value); cells[i] == "null" {
				cells[i] = "NULL"
			} else if value[0] == '"' {
				_ = json.Unmarshal(value, &cells[i]) // Decode has checked it
			}
		}
		if err := table.Row(cells...); err != nil {
			return err
		}
	}
	_, err := from.Token()
	return err
}
