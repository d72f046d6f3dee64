package api

import "net/http"

// The routes in this file look after a dataset, and change no answer.

func (s *server) seal(w http.ResponseWriter, r *request) error {
	d, err := s.dataset(r)
	if err != nil {
		return err
	}
	outcome, err := d.Seal(r.Context())
	if err != nil {
		return err
	}
	return s.replyOutcome(w, outcome)
}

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

func (s *server) purge(w http.ResponseWriter, r *request) error {
	if err := r.checkBody(); err != nil {
		return err
	}
	byID, id := r.params.Has("id"), r.params.Get("id")
	switch {
	case byID && len(r.params) > 1:
		return invalid("give a range or id, not both")
	case byID && id == "":
		return invalid("id is empty: leave it out to purge everything")
	}
	d, q, err := s.selection(r)
	if err != nil {
		return err
	}
	var reply struct {
		Purged int `json:"purged"`
	}
	if byID {
		reply.Purged, err = d.PurgeID(id)
	} else {
		reply.Purged, err = d.PurgeRange(q.Range)
	}
	if err != nil {
		return err
	}
	return s.reply(w, reply)
}
