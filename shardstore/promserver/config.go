package promserver

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/prometheus/common/model"
	"github.com/prometheus/prometheus/model/labels"
	"go.yaml.in/yaml/v3"

	"github.com/timesplice/timesplice/internal/format/descriptor"
)

// config is what matters here of a Prometheus's configuration. It is immutable.
type config struct {
	text     string // empty if the server doesn't tell; external is then what reads have shown
	external labels.Labels

	evaluationInterval time.Duration
	collects           bool // it scrapes targets or evaluates rules
	outOfOrder         bool
	remoteRead         bool
}

func (c *config) known() bool { return c.text != "" }

// loadConfig asks the server, and remembers the answer.
func (p *prometheus) loadConfig(ctx context.Context) (*config, error) {
	var reply struct{ YAML string }
	if err := p.get(ctx, "/api/v1/status/config", nil, &reply); err != nil && !withheld(err) {
		return nil, err
	}
	if last := p.config.Load(); last != nil && last.text == reply.YAML {
		return last, nil
	}
	c := parseConfig(reply.YAML)
	p.config.Store(c)
	return c, nil
}

// withheld reports whether err says that the server is there but doesn't offer
// what was asked, as behind a gateway. Asking again won't help.
func withheld(err error) bool {
	if status, ok := errors.AsType[*descriptor.StatusError](err); ok {
		return status.Code == http.StatusNotImplemented || status.Code < 500 && status.Code != http.StatusTooManyRequests
	}
	return errors.Is(err, errRubbish)
}

// parseConfig reads only the keys that it needs, so that any version's will do.
func parseConfig(text string) *config {
	var file struct {
		Global struct {
			ExternalLabels     map[string]string `yaml:"external_labels"`
			EvaluationInterval model.Duration    `yaml:"evaluation_interval"`
		}
		ScrapeConfigs     []yaml.Node `yaml:"scrape_configs"`
		ScrapeConfigFiles []string    `yaml:"scrape_config_files"`
		RuleFiles         []string    `yaml:"rule_files"`
		RemoteRead        []yaml.Node `yaml:"remote_read"`
		Storage           struct {
			TSDB map[string]any
		}
	}
	if yaml.Unmarshal([]byte(text), &file) != nil || file.Global.EvaluationInterval == 0 {
		return new(config)
	}
	window := file.Storage.TSDB["out_of_order_time_window"]
	return &config{
		text:               text,
		external:           labels.FromMap(file.Global.ExternalLabels).WithoutEmpty(),
		evaluationInterval: time.Duration(file.Global.EvaluationInterval),
		collects:           len(file.ScrapeConfigs)+len(file.ScrapeConfigFiles)+len(file.RuleFiles) > 0,
		outOfOrder:         window != nil && window != "0s",
		remoteRead:         len(file.RemoteRead) > 0,
	}
}
