package api

import "net/http"

func (s *server) purge(w http.ResponseWriter, r *request) error {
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
