"""Reads the fixture as an analyst would. The argument is SQLAlchemy's URL."""
import sys
from datetime import datetime

import pandas
import sqlalchemy

engine = sqlalchemy.create_engine(sys.argv[1], pool_pre_ping=True)
inspector = sqlalchemy.inspect(engine)
print(inspector.get_schema_names(), inspector.get_table_names(), inspector.get_view_names())
print(inspector.has_table("trips"), inspector.has_table("nothing"))
for table in "trips", "odd":
    print([(c["name"], c["type"].__visit_name__, c["nullable"]) for c in inspector.get_columns(table)])
print(inspector.get_pk_constraint("trips")["constrained_columns"], inspector.get_indexes("trips"), inspector.get_foreign_keys("trips"))


def show(frame):
    print([dtype.kind for dtype in frame.dtypes])
    print(frame.to_csv(index=False))


show(pandas.read_sql_table("trips", engine).sort_values("id"))
show(pandas.read_sql("trips", engine, columns=["id", "fare"]).sort_values("id"))
show(pandas.read_sql("SELECT date(start) AS day, count(*) AS n, sum(fare) AS fares FROM trips GROUP BY day ORDER BY day", engine))
show(pandas.read_sql("SELECT id FROM trips WHERE start > %(t)s ORDER BY id", engine, params={"t": datetime(2024, 2, 3, 10, 20, 0, 4)}))

with engine.connect().execution_options(stream_results=True) as connection:
    print([len(chunk) for chunk in pandas.read_sql("SELECT id FROM faulty", connection, chunksize=8000)])
    odd = sqlalchemy.Table("odd", sqlalchemy.MetaData(), autoload_with=connection)
    print(connection.execute(sqlalchemy.select(odd.c.start, odd.c.n, odd.c.doc).order_by(odd.c.start)).fetchall())
