package main

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/spf13/cobra"

	"github.com/timesplice/timesplice/cmd/timesplice/internal/config"
	"github.com/timesplice/timesplice/internal/app/cluster"
	"github.com/timesplice/timesplice/router"
)

// membership is the flags of serve that make it a node of a cluster.
type membership struct {
	cluster.Options
	peers            credentials
	etcdPair         keyPair
	etcdPasswordFile config.Path
}

func (m *membership) define(cmd *cobra.Command) {
	f := cmd.Flags()
	f.StringSliceVar(&m.Etcd, "etcd", nil, "join the cluster whose etcd is at `URL,...`")
	f.StringVar(&m.Advertise, "advertise", "", "the `URL` by which the other nodes reach this one")
	f.StringVar(&m.Prefix, "etcd-prefix", cluster.DefaultPrefix, "the `PREFIX` of the cluster's keys in etcd")
	f.DurationVar(&m.Lease, "lease", cluster.DefaultLease, "count this node as down after it hasn't reached etcd for `TIME`")
	f.Var((*config.Path)(&m.EtcdTLS.CAFile), "etcd-ca-file", "verify etcd with the CA certificates in the PEM `FILE`, instead of the system's")
	m.etcdPair.define(cmd, "etcd", "authenticate to etcd with the certificate in the PEM `FILE`")
	f.StringVar(&m.EtcdUser, "etcd-user", "", "sign in to etcd as the user `NAME`")
	f.Var(&m.etcdPasswordFile, "etcd-password-file", "read that user's password from `FILE`, instead of $"+config.Variable("etcd.password"))
	config.DeclareAs(f, "etcd", "etcd.urls")
	config.Declare(f, "advertise", "etcd.prefix", "etcd.ca_file", "etcd.user", "etcd.password_file", "lease")
	config.DeclareFlagless(f, "etcd.password", (*config.Password)(&m.EtcdPassword))
	config.DeclareAlternatives(f, "etcd.password", "etcd.password_file")
	m.peers.define(cmd, "peers.", "the other nodes")
}

func (m *membership) check(cmd *cobra.Command, a *access) error {
	given := cmd.Flags().Changed
	switch {
	case !given("etcd") && slices.ContainsFunc([]string{"advertise", "etcd-prefix", "lease"}, given):
		return errors.New("--advertise, --etcd-prefix and --lease need --etcd")
	case !given("etcd"):
		return nil
	case given("demo"):
		return errors.New("--demo would add its data to the cluster's: give it or --etcd, not both")
	case len(m.Etcd) == 0 || slices.ContainsFunc(m.Etcd, func(address string) bool { return !isServerURL(address) }):
		return errors.New("--etcd must be a list of URLs such as http://10.0.0.1:2379")
	case slices.ContainsFunc(m.Etcd, isHTTP) && (m.EtcdTLS.CAFile != "" || m.etcdPair != keyPair{} || slices.ContainsFunc(m.Etcd, isHTTPS)):
		// etcd's client uses the first URL's scheme for all, and with http it ignores certificates.
		return errors.New("--etcd: every URL must have https if one has, or if there are certificates for etcd")
	case !isServerURL(m.Advertise):
		return errors.New("--etcd needs --advertise, with a URL of this node such as http://10.0.0.1:7480")
	case m.Prefix == "":
		return errors.New("--etcd-prefix is empty")
	case m.Lease < 2*time.Second || m.Lease > time.Hour:
		return fmt.Errorf("--lease must be from 2s to 1h, not %s", m.Lease)
	}
	if err := errors.Join(m.etcdPair.check(cmd, "etcd"), m.checkEtcdUser(), m.checkPeers(a)); err != nil {
		return err
	}
	m.Advertise = strings.TrimRight(m.Advertise, "/")
	m.Prefix = strings.TrimSuffix(m.Prefix, "/") + "/"
	m.Token, m.CAFile = string(m.peers.token), string(m.peers.caFile)
	m.EtcdTLS.CertFile, m.EtcdTLS.KeyFile = m.etcdPair.CertFile, m.etcdPair.KeyFile
	a.allowHost(m.Advertise)
	return nil
}

func (m *membership) checkEtcdUser() (err error) {
	if m.etcdPasswordFile != "" {
		if m.EtcdPassword, err = config.ReadSecret(string(m.etcdPasswordFile)); err != nil {
			return fmt.Errorf("--etcd-password-file: %w", err)
		}
	}
	if (m.EtcdUser == "") != (m.EtcdPassword == "") {
		return fmt.Errorf("--etcd-user and a password must be given together: put the password in --etcd-password-file or $%s", config.Variable("etcd.password"))
	}
	return nil
}

func (m *membership) checkPeers(a *access) error {
	switch err := m.peers.check(); {
	case err != nil:
		return err
	case m.peers.token != "":
		if err := config.CheckStrength(string(m.peers.token)); err != nil {
			return fmt.Errorf("peers: %w", err)
		}
	case len(a.tokens) > 0:
		return errors.New("the cluster requires tokens, so this node needs a token to call the other nodes: set peers.token or peers.token_file")
	}
	return nil
}

func isHTTPS(address string) bool { return strings.HasPrefix(strings.ToLower(address), "https:") }

func isHTTP(address string) bool { return !isHTTPS(address) }

// isServerURL reports whether address names one HTTP server, and contains no credentials.
func isServerURL(address string) bool {
	u, err := url.Parse(address)
	return err == nil && (u.Scheme == "http" || u.Scheme == "https") && u.User == nil && !strings.ContainsAny(address, "?#") &&
		!slices.Contains([]string{"", "0.0.0.0", "::"}, u.Hostname()) && u.Port() != "0"
}

// prepare returns the cluster and adds it to opts. Without --etcd it returns nil.
func (m *membership) prepare(opts *router.Options, logger hclog.Logger) *cluster.Cluster {
	if m.Etcd == nil {
		return nil
	}
	m.Logger = logger.Named("cluster")
	m.CacheMemory = opts.CacheMemory / 8
	opts.CacheMemory -= m.CacheMemory
	m.Kinds = opts.Kinds
	node := cluster.New(m.Options)
	opts.Cluster = node
	return node
}
