package promjson

import (
	"encoding/json"
	"errors"
	"io"
)

// DecodeEnvelope reads a whole reply of Prometheus's API from d, and calls decodeData when
// d is at the member "data". It fails unless the reply is a complete success.
func DecodeEnvelope(d *json.Decoder, decodeData func() error) (warnings []string, _ error) {
	var status string
	var hasData, partial bool
	_, err := d.Token()
	for err == nil && d.More() {
		var key json.Token
		switch key, err = d.Token(); {
		case err != nil:
		case key == "data":
			hasData, err = true, decodeData()
		case key == "status":
			err = d.Decode(&status)
		case key == "warnings":
			err = d.Decode(&warnings)
		case key == "isPartial": // sent by a VictoriaMetrics cluster
			err = d.Decode(&partial)
		default:
			err = d.Decode(new(json.RawMessage))
		}
	}
	if err == nil {
		_, err = d.Token()
	}
	if err != nil {
		return nil, err
	}
	// Reading to the end also frees the connection for the next request.
	switch _, err := d.Token(); {
	case !errors.Is(err, io.EOF):
		return nil, errors.Join(errors.New("more text follows the JSON"), err)
	case status != "success":
		return nil, errors.New(`the status isn't "success"`)
	case !hasData:
		return nil, errors.New("the data is missing")
	case partial:
		return nil, errors.New("the server marked it as partial")
	}
	return warnings, nil
}
