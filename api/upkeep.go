package api

import "net/http"

func (s *server) verify(w http.ResponseWriter, r *request) error {
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	verified, err := d.Verify(r.Context())
	if err != nil {
		return err
	}
	return s.reply(w, verified)
}

func (s *server) backup(w http.ResponseWriter, r *request) error {
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	dir, err := d.Backup(r.Context())
	if err != nil {
		return err
	}
	return s.reply(w, map[string]string{"path": dir})
}
