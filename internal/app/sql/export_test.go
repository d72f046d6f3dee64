//go:build gms_pure_go

package sql

import "context"

// Query is [Engine.Query] within a session.
func (s *Session) Query(ctx context.Context, text string, params Params) (Result, error) {
	rows, err := s.Run(ctx, text, params)
	if err != nil {
		return nil, err
	}
	return newResult(rows), nil
}
